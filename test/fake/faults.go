package fake

import (
	"sync"
	"time"
)

// Exchange is a call that is being answered.
type Exchange struct {
	Call
	// Serve does what a healthy provider would, a rotation included, and returns its reply.
	Serve func() Reply

	hungUp, closing <-chan struct{}
}

// Fault answers a call. The zero Reply breaks the connection.
type Fault func(Exchange) Reply

// Script has the next calls meet the faults, one each.
func (p *Provider) Script(faults ...Fault) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.script = append(p.script, faults...)
}

// Always has every call beyond the script meet the fault.
func (p *Provider) Always(fault Fault) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.standing = fault
}

// Healthy is no fault.
func Healthy(x Exchange) Reply { return x.Serve() }

// Answer gives a reply without looking at the token.
func Answer(status int, body any) Fault {
	return func(Exchange) Reply { return Reply{Status: status, Body: body} }
}

// LoseReply rotates, and then breaks the connection.
func LoseReply(x Exchange) Reply {
	x.Serve()
	return Reply{}
}

// Silence neither rotates nor answers.
func Silence(x Exchange) Reply {
	select {
	case <-x.hungUp:
	case <-x.closing:
	}
	return Reply{}
}

// Delay rotates at once, and answers later.
func Delay(wait time.Duration) Fault {
	return func(x Exchange) Reply {
		reply := x.Serve()
		select {
		case <-time.After(wait):
		case <-x.hungUp:
		case <-x.closing:
		}
		return reply
	}
}

// Edit changes the fields of a successful reply.
func Edit(change func(fields map[string]any)) Fault {
	return func(x Exchange) Reply {
		reply := x.Serve()
		change(reply.Body.(map[string]any))
		return reply
	}
}

// Held is a call whose reply is kept back.
type Held struct {
	// Served is closed once the provider has acted on the call.
	Served chan struct{}
	// Release lets the reply go.
	Release func()
}

// Hold scripts a call that is served at once, and answered on Release.
func (p *Provider) Hold() Held {
	served, released := make(chan struct{}), make(chan struct{})
	p.Script(func(x Exchange) Reply {
		reply := x.Serve()
		close(served)
		select {
		case <-released:
		case <-x.closing:
		}
		return reply
	})
	return Held{Served: served, Release: sync.OnceFunc(func() { close(released) })}
}
