// A peer on rsocket-go that obeys the suite's commands; contract.ts describes them.
package main

import (
	"encoding/json"
	"errors"
	"os"
	"sync"

	"github.com/rsocket/rsocket-go"
)

type command struct {
	ID                                              int
	Op, URL, Connection, Model, Route, Data, Tenant string
	FragmentBytes, KeepAliveMs, LifetimeMs          int
	Credit, Take, Requests                          int
	Resume, Lease, Open                             bool
	Items                                           []string
}

type object = map[string]any

var printing sync.Mutex

func emit(message object) {
	printing.Lock()
	defer printing.Unlock()
	_ = json.NewEncoder(os.Stdout).Encode(message)
}

func event(name, data string) { emit(object{"event": name, "data": data}) }

func run(c command) (items []string, err error) {
	switch c.Op {
	case "listen":
		err = listen(c)
	case "connect":
		err = connect(c)
	case "call":
		items, err = call(c)
	case "grant":
		err = leases.grant(c.Requests)
	case "close":
		disconnect(c.Connection)
	}
	return
}

func answer(c command) {
	items, err := run(c)
	var wire rsocket.Error
	switch {
	case errors.As(err, &wire):
		emit(object{"id": c.ID, "error": object{"message": string(wire.ErrorData()), "code": wire.ErrorCode()}})
	case err != nil:
		emit(object{"id": c.ID, "error": object{"message": err.Error()}})
	default:
		emit(object{"id": c.ID, "items": items})
	}
}

func main() {
	input := json.NewDecoder(os.Stdin)
	for {
		var c command
		if input.Decode(&c) != nil {
			return
		}
		go answer(c)
	}
}
