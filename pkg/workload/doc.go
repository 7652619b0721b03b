// Package workload gives an application the access token of an AuthSession.
//
// A [Source] holds the latest token in memory. [WatchFolder] makes one from the mounted token Secret, and
// package secretwatch makes one from the Kubernetes API. A [Transport] adds the token to HTTP requests and
// recovers from a 401.
//
// This package links no Kubernetes library.
package workload
