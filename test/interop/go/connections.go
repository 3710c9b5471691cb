package main

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/rsocket/rsocket-go"
	"github.com/rsocket/rsocket-go/lease"
	"github.com/rsocket/rsocket-go/payload"
)

// Connections by name, whichever side opened them.
var connections sync.Map

// Grants leases on command, to the newest connection that uses them.
type leaseSource struct {
	sync.Mutex
	newest chan lease.Lease
}

var leases leaseSource

func (l *leaseSource) Next(context.Context) (chan lease.Lease, bool) {
	l.Lock()
	defer l.Unlock()
	l.newest = make(chan lease.Lease, 1)
	return l.newest, true
}

func (l *leaseSource) grant(requests int) error {
	l.Lock()
	defer l.Unlock()
	select {
	case l.newest <- lease.Lease{TimeToLive: time.Minute, NumberOfRequests: uint32(requests)}:
		return nil
	default:
		return errors.New("no connection takes leases")
	}
}

func accept(_ context.Context, setup payload.SetupPayload, client rsocket.CloseableRSocket) (rsocket.RSocket, error) {
	name := text(setup)
	if strings.HasPrefix(name, "intruder") {
		return nil, errors.New("not welcome")
	}
	connections.Store(name, client)
	event("connected", name)
	return responder(), nil
}

func listen(c command) error {
	address, err := url.Parse(c.URL)
	if err != nil {
		return err
	}
	transport := rsocket.TCPServer().SetAddr(address.Host).Build()
	if address.Scheme == "ws" {
		transport = rsocket.WebsocketServer().SetAddr(address.Host).SetPath(address.Path).Build()
	}

	started := make(chan error, 2)
	server := rsocket.Receive().OnStart(func() { started <- nil })
	if c.FragmentBytes > 0 {
		server = server.Fragment(c.FragmentBytes)
	}
	if c.Resume {
		server = server.Resume()
	}
	if c.Lease {
		server = server.Lease(&leases)
	}
	go func() { started <- server.Acceptor(accept).Transport(transport).Serve(context.Background()) }()
	return <-started
}

func connect(c command) error {
	address, err := url.Parse(c.URL)
	if err != nil {
		return err
	}
	transport := rsocket.TCPClient().SetAddr(address.Host).Build()
	if address.Scheme == "ws" {
		transport = rsocket.WebsocketClient().SetURL(c.URL).Build()
	}

	builder := rsocket.Connect().
		DataMimeType("application/json").
		MetadataMimeType("message/x.rsocket.composite-metadata.v0").
		SetupPayload(routed("login", "", c.Connection)).
		KeepAlive(time.Duration(c.KeepAliveMs)*time.Millisecond, time.Duration(c.LifetimeMs)*time.Millisecond, 1)
	if c.FragmentBytes > 0 {
		builder = builder.Fragment(c.FragmentBytes)
	}
	if c.Resume {
		builder = builder.Resume()
	}
	if c.Lease {
		builder = builder.Lease()
	}
	client, err := builder.
		Acceptor(func(context.Context, rsocket.RSocket) rsocket.RSocket { return responder() }).
		Transport(transport).
		Start(context.Background())
	if err == nil {
		connections.Store(c.Connection, client)
	}
	return err
}

func disconnect(name string) {
	if socket, ok := connections.LoadAndDelete(name); ok {
		_ = socket.(rsocket.CloseableRSocket).Close()
	}
}
