package main

import (
	"context"
	"errors"

	"github.com/rsocket/rsocket-go"
	"github.com/rsocket/rsocket-go/payload"
	"github.com/rsocket/rsocket-go/rx"
)

func call(c command) ([]string, error) {
	found, ok := connections.Load(c.Connection)
	if !ok {
		return nil, errors.New("no such connection")
	}
	socket := found.(rsocket.RSocket)
	request := routed(c.Route, c.Tenant, c.Data)
	switch c.Model {
	case "fire":
		socket.FireAndForget(request)
	case "push":
		socket.MetadataPush(request)
	case "response":
		return collect(socket.RequestResponse(request), c)
	case "stream":
		return collect(socket.RequestStream(request), c)
	case "channel":
		return collect(socket.RequestChannel(source(c)), c)
	}
	return nil, nil
}

func source(c command) *outbox {
	out := newOutbox()
	out.put(routed(c.Route, c.Tenant, c.Items[0]))
	for _, item := range c.Items[1:] {
		out.put(plain(item))
	}
	if !c.Open {
		out.end(nil)
	}
	return out
}

func collect(replies rx.Publisher, c command) ([]string, error) {
	var items []string
	var subscription rx.Subscription
	done := make(chan error, 2)
	credit := c.Credit
	if credit == 0 {
		credit = rx.RequestMax
	}
	replies.Subscribe(context.Background(),
		rx.OnSubscribe(func(_ context.Context, s rx.Subscription) {
			subscription = s
			s.Request(credit)
		}),
		rx.OnNext(func(p payload.Payload) error {
			if c.Take > 0 && len(items) == c.Take {
				return nil
			}
			if items = append(items, text(p)); len(items) == c.Take {
				subscription.Cancel()
				done <- nil
			} else if len(items)%credit == 0 {
				subscription.Request(credit)
			}
			return nil
		}),
		rx.OnComplete(func() { done <- nil }),
		rx.OnError(func(err error) { done <- err }),
	)
	err := <-done
	return items, err
}
