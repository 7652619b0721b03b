// Package metrics holds what the operator exports to Prometheus.
package metrics

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/cache"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/nscache"
	"github.com/authsession/authsession/internal/refresh"
)

const listTimeout = 5 * time.Second

var (
	expiry = prometheus.NewDesc("authsession_token_expiry_timestamp_seconds",
		"When the session's published access token expires.", []string{"namespace", "name"}, nil)
	nextRefresh = prometheus.NewDesc("authsession_next_refresh_timestamp_seconds",
		"When the session's next call to its provider is due.", []string{"namespace", "name"}, nil)
	sessionExpiry = prometheus.NewDesc("authsession_session_expiry_timestamp_seconds",
		"When the provider will end the session however often it is refreshed.", []string{"namespace", "name", "can_log_in"}, nil)
	outdated = prometheus.NewDesc("authsession_login_outdated",
		"1 while the session's token comes from a login with other settings than the spec's, unless it is suspended.",
		[]string{"namespace", "name"}, nil)
	neverPublished = prometheus.NewDesc("authsession_awaiting_first_token",
		"1 until the session has had its first token, unless it is suspended.",
		[]string{"namespace", "name"}, nil)
	phase = prometheus.NewDesc("authsession_phase",
		"1, labelled with the session's current phase.", []string{"namespace", "name", "phase"}, nil)
)

// Metrics is a prometheus.Collector.
type Metrics struct {
	// Uncommitted counts the new tokens that exist only in this process's memory.
	Uncommitted prometheus.Gauge
	// Running counts the exchanges and revocations that a shutdown would wait for.
	Running prometheus.Gauge
	// Lateness observes how long after its time a routine refresh started.
	Lateness prometheus.Histogram

	exchanges *prometheus.CounterVec
	latency   *prometheus.HistogramVec
	sessions  cache.Informers
	leading   func() bool
}

// New returns the metrics. Those of each session are read from the cache at each scrape, so they go when
// the session does, and only the leader has them.
func New(sessions cache.Informers, leading func() bool) *Metrics {
	m := &Metrics{
		sessions: sessions, leading: leading,
		Uncommitted: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "authsession_uncommitted_tokens", Help: "New tokens that this process holds and has not stored yet.",
		}),
		Running: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "authsession_provider_calls_running",
			Help: "Calls to providers that this process has begun and not finished, their writes included.",
		}),
		Lateness: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "authsession_refresh_lateness_seconds", Help: "How long after its scheduled time a routine refresh started.",
			Buckets: []float64{.01, .1, .5, 1, 5, 15, 60, 300},
		}),
		exchanges: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "authsession_exchanges_total", Help: "Calls to providers for tokens.",
		}, []string{"kind", "outcome"}),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "authsession_provider_request_duration_seconds", Help: "How long calls for tokens took.",
			Buckets: []float64{.025, .05, .1, .25, .5, 1, 2.5, 5, 10, 25},
		}, []string{"kind"}),
	}
	// A series that starts at zero lets rate() see its first event.
	for _, kind := range []refresh.ExchangeKind{refresh.KindRefresh, refresh.KindImport, refresh.KindLogin} {
		m.latency.WithLabelValues(string(kind))
		outcomes := []refresh.Outcome{refresh.Succeeded, refresh.Rejected, refresh.Misconfigured, refresh.Transient, refresh.Unknown}
		for _, outcome := range outcomes {
			m.exchanges.WithLabelValues(string(kind), string(outcome))
		}
	}
	return m
}

// Exchanged records a call to a provider.
func (m *Metrics) Exchanged(kind refresh.ExchangeKind, outcome refresh.Outcome, took time.Duration) {
	m.exchanges.WithLabelValues(string(kind), string(outcome)).Inc()
	m.latency.WithLabelValues(string(kind)).Observe(took.Seconds())
}

func (m *Metrics) ofProcess() []prometheus.Collector {
	return []prometheus.Collector{m.Uncommitted, m.Running, m.Lateness, m.exchanges, m.latency}
}

// Describe implements prometheus.Collector.
func (m *Metrics) Describe(out chan<- *prometheus.Desc) {
	for _, collector := range m.ofProcess() {
		collector.Describe(out)
	}
	for _, description := range []*prometheus.Desc{expiry, nextRefresh, sessionExpiry, outdated, neverPublished, phase} {
		out <- description
	}
}

// Collect implements prometheus.Collector.
func (m *Metrics) Collect(out chan<- prometheus.Metric) {
	for _, collector := range m.ofProcess() {
		collector.Collect(out)
	}
	if !m.leading() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), listTimeout)
	defer cancel()
	sessions, err := nscache.Objects(ctx, m.sessions, &v1alpha1.AuthSession{})
	if err != nil {
		out <- prometheus.NewInvalidMetric(phase, err)
		return
	}
	// The registry sorts by these labels, in this order, and is several times faster if that is done already.
	slices.SortFunc(sessions, func(a, b *v1alpha1.AuthSession) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Namespace, b.Namespace))
	})
	shared := labelPairs{}
	for _, session := range sessions {
		name, namespace := &dto.LabelPair{Name: &nameLabel, Value: &session.Name}, shared.get("namespace", session.Namespace)
		if session.Status.Phase != "" {
			out <- &gauge{phase, []*dto.LabelPair{name, namespace, shared.get("phase", string(session.Status.Phase))}, 1}
		}
		if meta.IsStatusConditionTrue(session.Status.Conditions, v1alpha1.ConditionLoginOutdated) && !session.Spec.Suspend {
			out <- &gauge{outdated, []*dto.LabelPair{name, namespace}, 1}
		}
		if session.Status.Revision == 0 && !session.Spec.Suspend {
			out <- &gauge{neverPublished, []*dto.LabelPair{name, namespace}, 1}
		}
		timestamp := func(description *prometheus.Desc, at *metav1.Time, labels ...*dto.LabelPair) {
			if at != nil {
				out <- &gauge{description, labels, float64(at.Unix())}
			}
		}
		timestamp(expiry, session.Status.ExpiresAt, name, namespace)
		timestamp(nextRefresh, session.Status.NextRefreshTime, name, namespace)
		canLogIn := shared.get("can_log_in", strconv.FormatBool(session.Spec.CanLogIn()))
		timestamp(sessionExpiry, session.Status.SessionExpiresAt, canLogIn, name, namespace)
	}
}

// gauge is a sample whose labels, sorted by name, are shared with other samples. A constant metric of the
// library has labels of its own, which at 50,000 sessions take 150 MiB for each scrape.
type gauge struct {
	description *prometheus.Desc
	labels      []*dto.LabelPair
	value       float64
}

var nameLabel = "name"

// labelPairs holds the labels that many sessions have.
type labelPairs map[[2]string]*dto.LabelPair

func (pairs labelPairs) get(name, value string) *dto.LabelPair {
	key := [2]string{name, value}
	if pairs[key] == nil {
		pairs[key] = &dto.LabelPair{Name: new(name), Value: new(value)}
	}
	return pairs[key]
}

func (g *gauge) Desc() *prometheus.Desc { return g.description }

func (g *gauge) Write(out *dto.Metric) error {
	out.Label, out.Gauge = g.labels, &dto.Gauge{Value: &g.value}
	return nil
}
