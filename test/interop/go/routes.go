package main

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rsocket/rsocket-go"
	"github.com/rsocket/rsocket-go/payload"
	"github.com/rsocket/rsocket-go/rx"
	"github.com/rsocket/rsocket-go/rx/flux"
	"github.com/rsocket/rsocket-go/rx/mono"
)

type customError string

func (e customError) Error() string                { return string(e) }
func (e customError) ErrorCode() rsocket.ErrorCode { return 0x301 }
func (e customError) ErrorData() []byte            { return []byte(e) }

func responder() rsocket.RSocket {
	return rsocket.NewAbstractSocket(
		rsocket.FireAndForget(func(p payload.Payload) { event("fired", text(p)) }),
		rsocket.MetadataPush(func(p payload.Payload) { event("pushed", string(entry(p, tenantMime))) }),
		rsocket.RequestResponse(response),
		rsocket.RequestStream(stream),
		rsocket.RequestChannel(channel),
	)
}

func response(p payload.Payload) mono.Mono {
	data := text(p)
	switch route := routeOf(p); route {
	case "echo":
		return mono.Just(plain(data))
	case "size":
		return mono.Just(plain(strconv.Itoa(len(data))))
	case "empty":
		return mono.Empty()
	case "tenant":
		return mono.Just(plain(string(entry(p, tenantMime))))
	case "fail":
		return mono.Error(errors.New(data))
	case "fail.custom":
		return mono.Error(customError(data))
	default:
		return mono.Error(errors.New("no route " + route))
	}
}

func stream(p payload.Payload) flux.Flux {
	data, out := text(p), newOutbox()
	switch route := routeOf(p); route {
	case "count":
		last, _ := strconv.Atoi(data)
		for i := 1; i <= last; i++ {
			out.put(plain(strconv.Itoa(i)))
		}
		out.end(nil)
	case "ticks":
		var stopped atomic.Bool
		out.onCancel = func() { stopped.Store(true); event("cancelled", data) }
		go func() {
			for ; !stopped.Load(); time.Sleep(5 * time.Millisecond) {
				out.put(plain(data))
			}
		}()
	case "fail.stream":
		out.end(errors.New(data))
	default:
		out.end(errors.New("no route " + route))
	}
	return out
}

func channel(input flux.Flux) flux.Flux {
	out := newOutbox()
	var route string
	var seen []string
	input.Subscribe(context.Background(),
		rx.OnNext(func(p payload.Payload) error {
			item := text(p)
			if seen = append(seen, item); len(seen) == 1 {
				route = routeOf(p)
			}
			switch {
			case route == "each":
				out.put(plain(item))
			case route == "hold":
				out.update(func() { out.onCancel = func() { event("cancelled", item) } })
				out.put(plain(item))
			case route == "first" && len(seen) == 1:
				out.put(plain(item))
				out.end(nil)
			}
			return nil
		}),
		rx.OnComplete(func() {
			switch route {
			case "join":
				out.put(plain(strings.Join(seen, "+")))
			case "first":
				event("drained", strings.Join(seen, "+"))
			}
			out.end(nil)
		}),
		rx.OnError(out.end),
	)
	return out
}
