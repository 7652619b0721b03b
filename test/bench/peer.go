package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"time"

	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// peer is External Secrets with its webhook generator. That keeps no refresh token, so it gets client credentials.
type peer struct {
	*bench
	*stack.Process
	label string
	flags []string
}

// peerScenarios returns none unless ESO_BIN names a ready binary, and ESO_CRDS the folder or file of its CRDs.
func peerScenarios() (scenarios []scenario) {
	if os.Getenv("ESO_BIN") == "" {
		return nil
	}
	add := func(label string, flags []string, runs ...func(*peer)) {
		for _, run := range runs {
			scenarios = append(scenarios, scenario{"peer", func(b *bench) { run(&peer{bench: b, label: label, flags: flags}) }})
		}
	}
	add("External Secrets: ", nil, (*peer).speed, (*peer).memory, (*peer).isolation, (*peer).dead)
	add("External Secrets, 32 workers, no rate limit: ", []string{"--concurrent=32", "--client-qps=-1"}, (*peer).speed, (*peer).isolation)
	return scenarios
}

func (p *peer) start() {
	if os.Getenv("ESO_CRDS") == "" {
		check(errors.New("ESO_BIN needs ESO_CRDS, the file or folder of its CRDs"))
	}
	must(p.cluster.Kubectl(p.ctx, "", "apply", "--server-side", "-f", os.Getenv("ESO_CRDS")))
	must(p.cluster.Kubectl(p.ctx, "", "wait", "--for=condition=Established", "crd", "--all"))
	p.Process = must(stack.Start(os.Getenv("ESO_BIN"),
		append([]string{"--metrics-addr", stack.FreeAddress(), "--live-addr", stack.FreeAddress()}, p.flags...), "KUBECONFIG="+p.cluster.Kubeconfig))
	p.cleanups = append(p.cleanups, p.Kill)
}

func (p *peer) add(prefix string, count int, provider *fake.Provider, interval time.Duration) {
	create := func(format string, args ...any) error {
		object := &unstructured.Unstructured{}
		if err := yaml.Unmarshal(fmt.Appendf(nil, format, args...), object); err != nil {
			return err
		}
		object.SetNamespace(namespace)
		return p.cluster.Create(p.ctx, object)
	}
	check(create(`{apiVersion: generators.external-secrets.io/v1alpha1, kind: Webhook, metadata: {name: %s}, spec: {
		url: "%s/token", method: POST, body: "grant_type=client_credentials&client_id=%s", timeout: 5s, result: {jsonPath: "$"}}}`,
		prefix, provider.URL, fake.ClientID))
	p.parallel(count, func(i int) error {
		return create(`{apiVersion: external-secrets.io/v1, kind: ExternalSecret, metadata: {name: %s%d}, spec: {refreshInterval: %s,
			dataFrom: [{sourceRef: {generatorRef: {apiVersion: generators.external-secrets.io/v1alpha1, kind: Webhook, name: %[1]s}}}]}}`, prefix, i, interval)
	})
}

func (p *peer) awaitSecret(name string) {
	secret := stack.NewSecret(namespace, name)
	p.await("the peer's Secret "+name, 200*time.Millisecond, func() bool {
		if !p.Running() {
			check(fmt.Errorf("the peer has exited:\n%s", &p.Log))
		}
		return p.cluster.Get(p.ctx, client.ObjectKeyFromObject(secret), secret) == nil
	})
}

// speed keeps every ExternalSecret due, and counts once each has had its Secret made.
func (p *peer) speed() {
	const period = 20 * time.Second
	p.start()
	provider := p.newProvider(time.Hour)
	p.add("session", fleetSize, provider, time.Second)
	p.awaitSecret(fmt.Sprint("session", fleetSize-1))
	before := provider.Counts().Issued
	p.sleep(period)
	p.note(p.label+"exchanges a second", "%.1f", float64(provider.Counts().Issued-before)/period.Seconds())
}

func (p *peer) memory() {
	p.addUnrelatedSecrets()
	p.start()
	p.add("session", 10, p.newProvider(shortLifetime), shortLifetime/2)
	p.awaitSecret("session9")
	p.sleep(20 * time.Second)
	p.note(p.label+"peak memory, 10 sessions beside the unrelated Secrets", "%.0f MiB", peakMiB(p.Process))
}

func (p *peer) isolation() {
	p.start()
	healthy, silent := p.newProvider(shortLifetime), p.newProvider(time.Hour)
	p.add("healthy", 1, healthy, shortLifetime/2)
	p.awaitSecret("healthy0")
	silent.Always(fake.Silence)
	p.add("silent", silentSize, silent, time.Hour)
	p.note(p.label+"a healthy 8 s token is valid, with 200 on a silent provider", "%.0f%% of the time", p.validShare("healthy0", healthy, shortLifetime))
}

func (p *peer) dead() {
	p.start()
	provider := p.newProvider(shortLifetime)
	p.add("session", 1, provider, shortLifetime/2)
	p.awaitSecret("session0")
	provider.Always(fake.Answer(http.StatusBadRequest, `{"error":"invalid_grant"}`))
	before := provider.Counts().Calls
	p.sleep(deadPeriod)
	p.note(p.label+"calls in 20 s once a session is dead", "%d", provider.Counts().Calls-before)
}
