package refresh

import (
	"context"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/token"
)

var (
	shop    = types.NamespacedName{Namespace: "shop", Name: "app"}
	staging = types.NamespacedName{Namespace: "staging", Name: "app"}
)

// fixture is the session shop/app with its store, its cluster and its clock.
type fixture struct {
	*WithT
	in      Facts
	stored  *State
	copies  []Copy
	holders map[token.Fingerprint][]types.NamespacedName
	memory  Memory
	core    *Process
	now     time.Time

	busy, stopping, deleting bool
}

// newFixture has a working session under Hold, whose status and token Secret are up to date.
func newFixture(t *testing.T) *fixture {
	f := &fixture{WithT: NewWithT(t), now: start.Add(time.Minute), stored: working(shop, 5, "r5")}
	f.core = NewProcess("us", f)
	f.in = Facts{Session: shop, UID: "1"}
	f.in.Spec = Spec{Hold: true, Origin: "https://sso", RefreshWindow: time.Minute, DefaultLifetime: time.Hour}
	f.in.Inputs = Inputs{ProviderSettings: "provider", Fingerprint: "inputs"}
	f.report()
	return f
}

// working returns a state as its owner left it after a refresh.
func working(owner types.NamespacedName, generation int64, token token.Value) *State {
	issuedAt := start.Add(time.Duration(generation) * time.Second)
	return &State{
		ID: "id", Owner: owner.String(), Generation: generation, Revision: generation, WorkingSettings: "provider",
		Current: TokenFamily{
			Access: Access{Token: "a-" + token, ExpiresAt: start.Add(time.Hour)}, Refresh: Refresh{Token: token},
			IssuedAt: issuedAt, Source: Source{Origin: "https://sso", Endpoint: "https://sso"},
		},
	}
}

func with(state *State, change func(*State)) *State {
	changed := *state
	change(&changed)
	return &changed
}

// report brings the status and the token Secret up to date.
func (f *fixture) report() {
	hints := &f.in.Observed
	hints.Status.ObservedState, hints.Status.Revision, hints.PublishedRevision = f.stored.ObservedState(hints), f.stored.Revision, f.stored.Revision
}

// pass advances the session, with a request for a refresh, so that the result shows whether a token may be sent.
func (f *fixture) pass() (Progress, *Facts) {
	in := f.in
	in.Requests.Refresh = f.core.NewID()
	unchanged := []any{in, in.Inputs.Import.clone(), in.Inputs.Handover.clone()}
	progress, err := f.core.Reconcile(context.Background(), Session{
		Store: f, Stored: f.stored, Facts: &in, Cluster: f, Memory: &f.memory, Busy: f.busy, Stopping: f.stopping,
	})
	f.Expect(err).NotTo(HaveOccurred())
	f.Expect([]any{in, in.Inputs.Import, in.Inputs.Handover}).To(Equal(unchanged), "facts are read-only")
	return progress, &in
}

func (f *fixture) due() ExchangeKind {
	progress, _ := f.pass()
	return progress.Due
}

func (f *fixture) Now() time.Time                       { return f.now }
func (f *fixture) Sleep(wait time.Duration)             { f.now = f.now.Add(wait) }
func (f *fixture) Load(context.Context) (*State, error) { return f.stored, nil }
func (f *fixture) CreatedAt() time.Time                 { return start }

func (f *fixture) Save(_ context.Context, state State) error {
	f.stored = &state
	return nil
}

func (f *fixture) Session(context.Context) (*v1alpha1.AuthSession, error) {
	session := &v1alpha1.AuthSession{Status: f.in.Observed.Status}
	session.Namespace, session.Name, session.UID = shop.Namespace, shop.Name, f.in.UID
	session.Annotations = map[string]string{v1alpha1.LogoutRequestedAnnotation: f.in.Requests.Logout}
	if f.deleting {
		session.DeletionTimestamp = &metav1.Time{Time: f.now}
	}
	session.Spec.DeletionPolicy, session.Spec.Suspend = f.in.Spec.DeletionPolicy, f.in.Spec.Suspended
	return session, nil
}

func (f *fixture) Copies(context.Context, []token.Fingerprint) ([]Copy, error) { return f.copies, nil }
func (f *fixture) Holders(key token.Fingerprint) []types.NamespacedName        { return f.holders[key] }
func (f *fixture) Reserve(token.Fingerprint) types.NamespacedName              { return shop }

// call is the provider and the observer of one exchange.
type call struct {
	result Result
	// meanwhile runs while the request is out, and storing while its result is put in the state.
	meanwhile, storing func()
	discarded          bool
	sent               int
}

func (c *call) Refresh(context.Context, Call) Result {
	if c.sent++; c.meanwhile != nil {
		c.meanwhile()
	}
	return c.result
}

func (c *call) Login(ctx context.Context, call Call) Result { return c.Refresh(ctx, call) }
func (c *call) Discarded(context.Context) (bool, error)     { return c.discarded, nil }
func (*call) Stopping() bool                                { return false }
func (*call) Slow(string)                                   {}
func (*call) Answered(Result)                               {}
func (*call) CommitFailed(error)                            {}

func (c *call) RefreshRequest() string {
	if c.storing != nil {
		c.storing()
	}
	return ""
}

// conditional refuses a write unless the state is still the one that it last saw.
type conditional struct {
	*fixture
	seen *State
}

func (c *conditional) Load(context.Context) (*State, error) {
	c.seen = c.stored
	return c.seen, nil
}

func (c *conditional) Save(_ context.Context, state State) error {
	if c.seen != c.stored {
		return ErrConflict
	}
	c.stored, c.seen = &state, &state
	return nil
}

// exchange runs what is due.
func (f *fixture) exchange(c *call) (Report, error) {
	progress, in := f.pass()
	f.Expect(progress.Due).NotTo(BeEmpty())
	c.result.SentAt, c.result.Endpoint = f.now, in.Spec.Origin
	return f.core.Run(context.Background(), Exchange{
		Store: &conditional{f, f.stored}, State: *progress.State, Kind: progress.Due, Facts: in, Cluster: f, Provider: c, Observer: c,
	})
}

func granted(token token.Value) Result {
	return Result{Outcome: Succeeded, Tokens: Tokens{Access: "a-" + token, Refresh: token}, Lifetime: time.Hour}
}

func refreshTokens(families []TokenFamily) (tokens []string) {
	for _, family := range families {
		tokens = append(tokens, string(family.Refresh.Token))
	}
	return tokens
}
