package main

import (
	"context"
	"sync"

	"github.com/jjeffcaii/reactor-go/scheduler"
	"github.com/rsocket/rsocket-go/payload"
	"github.com/rsocket/rsocket-go/rx"
	"github.com/rsocket/rsocket-go/rx/flux"
)

// A Flux that sends what is put into it as credit allows. It replaces flux.Create, whose sink
// can miss a Request that comes while another goroutine drains it.
type outbox struct {
	flux.Flux
	changed          *sync.Cond
	queue            []payload.Payload
	credit           int
	ended, cancelled bool
	failure          error
	onCancel         func()
}

func newOutbox() *outbox {
	return &outbox{Flux: flux.Empty(), changed: sync.NewCond(&sync.Mutex{}), onCancel: func() {}}
}

func (o *outbox) update(change func()) {
	o.changed.L.Lock()
	defer o.changed.L.Unlock()
	change()
	o.changed.Signal()
}

func (o *outbox) put(p payload.Payload) { o.update(func() { o.queue = append(o.queue, p) }) }
func (o *outbox) end(failure error)     { o.update(func() { o.ended, o.failure = true, failure }) }
func (o *outbox) Request(n int)         { o.update(func() { o.credit += n }) }
func (o *outbox) Cancel()               { o.update(func() { o.cancelled = true; o.onCancel() }) }

func (o *outbox) SubscribeOn(scheduler.Scheduler) flux.Flux { return o }

func (o *outbox) SubscribeWith(ctx context.Context, subscriber rx.Subscriber) {
	subscriber.OnSubscribe(ctx, o)
	go func() {
		for o.sendNext(subscriber) {
		}
	}()
}

func (o *outbox) sendNext(subscriber rx.Subscriber) (more bool) {
	o.changed.L.Lock()
	for !o.cancelled && !(len(o.queue) > 0 && o.credit > 0) && !(len(o.queue) == 0 && o.ended) {
		o.changed.Wait()
	}
	cancelled, failure := o.cancelled, o.failure
	var next payload.Payload
	if len(o.queue) > 0 {
		next, o.queue, o.credit = o.queue[0], o.queue[1:], o.credit-1
	}
	o.changed.L.Unlock()

	switch {
	case cancelled:
	case next != nil:
		subscriber.OnNext(next)
		return true
	case failure != nil:
		subscriber.OnError(failure)
	default:
		subscriber.OnComplete()
	}
	return false
}
