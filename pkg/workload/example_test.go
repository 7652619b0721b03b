package workload_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"time"

	"github.com/authsession/authsession/pkg/workload"
)

func ExampleWatchFolder() {
	// In a pod the kubelet fills this folder.
	dir, err := os.MkdirTemp("", "billing-token")
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	for key, value := range map[string]string{"access_token": "abc", "expires_at": "2099-01-01T00:00:00Z"} {
		if err := os.WriteFile(filepath.Join(dir, key), []byte(value), 0o600); err != nil {
			log.Panic(err)
		}
	}

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	source, err := workload.WatchFolder(ctx, dir)
	if err != nil {
		log.Panic(err)
	}
	token, err := source.Token()
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(token.Type(), "token, valid until", token.Expiry.Year())
	// Output: Bearer token, valid until 2099
}

func ExampleTransport() {
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer fresh" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer api.Close()

	// This Feed plays the operator. In a pod the Source comes from secretwatch.Watch or WatchFolder.
	expiry := []byte(time.Now().Add(time.Hour).Format(time.RFC3339))
	var feed *workload.Feed
	feed = workload.NewFeed(func(_ context.Context, revision int64) error {
		fmt.Println("revision", revision, "was rejected")
		feed.Publish(map[string][]byte{"access_token": []byte("fresh"), "expires_at": expiry}, revision+1)
		return nil
	})
	feed.Publish(map[string][]byte{"access_token": []byte("revoked"), "expires_at": expiry}, 1)

	transport, err := workload.NewTransport(feed.Source(), workload.TransportConfig{Hosts: []string{api.URL}})
	if err != nil {
		log.Panic(err)
	}
	req, err := http.NewRequestWithContext(context.Background(), http.MethodGet, api.URL+"/invoices", nil)
	if err != nil {
		log.Panic(err)
	}
	resp, err := (&http.Client{Transport: transport}).Do(req)
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = resp.Body.Close() }()
	fmt.Println(resp.Status)
	// Output:
	// revision 1 was rejected
	// 200 OK
}

func ExampleSource_Current() {
	// After a logout the Secret keeps its keys, with empty values.
	feed := workload.NewFeed(nil)
	feed.Publish(map[string][]byte{"access_token": {}, "expires_at": {}}, 2)

	if _, err := feed.Source().Current(); errors.Is(err, workload.ErrSessionCleared) {
		fmt.Println("somebody has to log in")
	}
	// Output: somebody has to log in
}
