package workload

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

// Source holds the latest token of one session. It is safe for concurrent use, and reading it does no I/O.
// Get one from [WatchFolder], from package secretwatch, or from a [Feed].
type Source struct {
	latest atomic.Pointer[snapshot]
	report ReportFunc
}

var _ oauth2.TokenSource = (*Source)(nil)

// snapshot is never modified once it is stored, so that readers need no lock.
type snapshot struct {
	// token is the last one seen. It is on offer only while unusable is nil.
	token    Token
	unusable error
	// stale is why the Secret could not be read lately.
	stale    error
	replaced chan struct{}
}

func (s *snapshot) current() (Token, error) {
	err := s.unusable
	if err == nil {
		if time.Now().Before(s.token.Expiry) {
			return s.token, nil
		}
		err = ErrTokenExpired
	}
	if s.stale != nil {
		err = fmt.Errorf("%w (the Secret is not being followed: %w)", err, s.stale)
	}
	return Token{}, err
}

// Current returns the latest token without waiting. If there is no valid one, the error is
// [ErrSessionCleared], [ErrTokenExpired] or [ErrNoToken].
func (s *Source) Current() (Token, error) {
	return s.latest.Load().current()
}

// Token is [Source.Current] for [oauth2.TokenSource]. The ID token, if any, is Extra("id_token").
//
// Use the Source in an [oauth2.Transport] directly. [oauth2.NewClient] and [oauth2.ReuseTokenSource] keep a
// token until shortly before its expiry, and so go on sending one that has been replaced.
func (s *Source) Token() (*oauth2.Token, error) {
	token, err := s.Current()
	if err != nil {
		return nil, err
	}
	// Callers write to the token that they get; oauth2.ReuseTokenSource does.
	own := *token.oauth
	return &own, nil
}

// Next waits for a valid token other than previous. Given the zero Token, it waits for any valid one.
// It returns [ErrSessionCleared] without waiting, since a login may be hours away.
// If ctx ends first, the error wraps the context's and the reason, if any, why there is no valid token.
func (s *Source) Next(ctx context.Context, previous Token) (Token, error) {
	for {
		latest := s.latest.Load()
		token, err := latest.current()
		if err == nil && token.serial != previous.serial {
			return token, nil
		}
		if errors.Is(err, ErrSessionCleared) {
			return Token{}, err
		}
		select {
		case <-latest.replaced:
		case <-ctx.Done():
			if err != nil {
				return Token{}, fmt.Errorf("%w (stopped waiting: %w)", err, ctx.Err())
			}
			return Token{}, fmt.Errorf("waiting for a newer access token: %w", ctx.Err())
		}
	}
}

// Report tells the operator that an API rejected the token, so that it refreshes the session.
// It does nothing if the token has been replaced already. A Source over a folder cannot report, and
// returns [errors.ErrUnsupported].
func (s *Source) Report(ctx context.Context, rejected Token) error {
	if s.report == nil {
		return fmt.Errorf("this source cannot report a rejected token; use package secretwatch: %w",
			errors.ErrUnsupported)
	}
	// A late report could overwrite another workload's report about the current revision.
	latest := s.latest.Load()
	if current := latest.unusable == nil && latest.token.serial == rejected.serial; !current {
		return nil
	}
	return s.report(ctx, rejected.Revision)
}
