package nscache_test

import (
	"context"
	"sync"
	"testing"
	"time"

	. "github.com/onsi/gomega"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	toolscache "k8s.io/client-go/tools/cache"
	"sigs.k8s.io/controller-runtime/pkg/cache"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/authsession/authsession/internal/kube/nscache"
	"github.com/authsession/authsession/test/stack"
)

var cluster *stack.Cluster

func TestMain(m *testing.M) {
	stack.RunSuite(m, func(started *stack.Cluster) error {
		cluster = started
		return nil
	})
}

// fixture is a running cache of two namespaces with a Secret each. It may read the Secrets of only one.
type fixture struct {
	*WithT
	ctx             context.Context
	cache           *nscache.Cache
	informer        cache.Informer
	proxy           *stack.FaultProxy
	allowed, denied string
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{WithT: NewWithT(t), ctx: t.Context()}
	f.SetDefaultEventuallyTimeout(time.Minute)
	for _, namespace := range []*string{&f.allowed, &f.denied} {
		var err error
		*namespace, err = cluster.NewNamespace(f.ctx)
		f.Expect(err).NotTo(HaveOccurred())
		f.Expect(cluster.Put(f.ctx, stack.NewSecret(*namespace, "first"))).To(Succeed())
	}
	f.Expect(cluster.Create(f.ctx, &corev1.ServiceAccount{ObjectMeta: metav1.ObjectMeta{Namespace: f.allowed, Name: "reader"}})).To(Succeed())
	f.Expect(cluster.Create(f.ctx, f.binding(f.allowed))).To(Succeed())
	config, err := cluster.AccountConfig(f.ctx, f.allowed, "reader")
	f.Expect(err).NotTo(HaveOccurred())
	f.Eventually(f.mayRead).WithArguments(f.allowed).Should(BeTrue())
	f.proxy, err = stack.StartFaultProxy(config)
	f.Expect(err).NotTo(HaveOccurred())
	t.Cleanup(f.proxy.Close)

	f.cache, err = nscache.New(f.proxy.Config, cache.Options{Scheme: cluster.Scheme(), DefaultNamespaces: nscache.Namespaces([]string{f.allowed, f.denied})})
	f.Expect(err).NotTo(HaveOccurred())
	f.informer, err = f.cache.GetInformer(f.ctx, &corev1.Secret{})
	f.Expect(err).NotTo(HaveOccurred())
	f.Expect(f.get(f.allowed, "first")).To(MatchError(nscache.ErrUnavailable), "before the first list")
	f.Expect(f.informer.HasSynced()).To(BeFalse())

	stopped := make(chan error)
	go func() { stopped <- f.cache.Start(f.ctx) }()
	t.Cleanup(func() { f.Eventually(stopped).Should(Receive(Succeed())) })
	f.Eventually(f.informer.HasSyncedChecker().Done()).Should(BeClosed())
	f.Expect(f.cache.WaitForCacheSync(f.ctx)).To(BeTrue())
	return f
}

func (f *fixture) binding(namespace string) *rbacv1.RoleBinding {
	return &rbacv1.RoleBinding{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "reader"},
		RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: "authsession-operator"},
		Subjects:   []rbacv1.Subject{{Kind: "ServiceAccount", Namespace: f.allowed, Name: "reader"}},
	}
}

func (f *fixture) mayRead(namespace string) bool {
	_, err := cluster.Kubectl(f.ctx, "", "auth", "can-i", "watch", "secrets", "--namespace", namespace, "--as", "system:serviceaccount:"+f.allowed+":reader")
	return err == nil
}

func (f *fixture) get(namespace, name string) error {
	return f.cache.Get(f.ctx, client.ObjectKey{Namespace: namespace, Name: name}, &corev1.Secret{})
}

func (f *fixture) listedNamespaces(options ...client.ListOption) (namespaces []string, _ error) {
	var list corev1.SecretList
	err := f.cache.List(f.ctx, &list, options...)
	for _, secret := range list.Items {
		namespaces = append(namespaces, secret.Namespace)
	}
	return namespaces, err
}

func (f *fixture) namespacesOfObjects() (namespaces []string, _ error) {
	secrets, err := nscache.Objects(f.ctx, f.cache, &corev1.Secret{})
	for _, secret := range secrets {
		namespaces = append(namespaces, secret.Namespace)
	}
	return namespaces, err
}

// addHandler returns whether each namespace's Secret has come as part of the first list.
func (f *fixture) addHandler() func() map[string]bool {
	var added sync.Map
	registration, err := f.informer.AddEventHandler(toolscache.ResourceEventHandlerDetailedFuncs{
		AddFunc: func(object any, initial bool) { added.Store(object.(*corev1.Secret).Namespace, initial) },
	})
	f.Expect(err).NotTo(HaveOccurred())
	f.Eventually(registration.HasSynced).Should(BeTrue())
	return func() map[string]bool {
		all := map[string]bool{}
		for namespace, initial := range added.Range {
			all[namespace.(string)] = initial.(bool)
		}
		return all
	}
}

func TestAForbiddenNamespaceFailsOnlyItsOwnReads(t *testing.T) {
	f := newFixture(t)
	f.Expect(f.get(f.allowed, "first")).To(Succeed())
	f.Expect(f.get(f.allowed, "missing")).To(MatchError(apierrors.IsNotFound, "IsNotFound"))
	f.Expect(f.get(f.denied, "missing")).To(And(MatchError(nscache.ErrUnavailable), MatchError(apierrors.IsForbidden, "IsForbidden")))
	f.Expect(f.get("unwatched", "first")).To(MatchError(nscache.ErrUnavailable))
	f.Expect(f.listedNamespaces(client.InNamespace(f.denied))).Error().To(MatchError(nscache.ErrUnavailable))
	f.Expect(f.listedNamespaces()).To(ConsistOf(f.allowed))
	f.Expect(f.cache.Forbidden()).To(And(HaveLen(1), HaveKey(f.denied)))
}

func TestALateNamespaceArrivesAsOrdinaryChanges(t *testing.T) {
	f := newFixture(t)
	early := f.addHandler()
	f.Expect(early()).To(Equal(map[string]bool{f.allowed: true}))
	f.Expect(f.cache.Changed()).To(Receive())

	f.Expect(cluster.Create(f.ctx, f.binding(f.denied))).To(Succeed())
	f.Eventually(early).Should(Equal(map[string]bool{f.allowed: true, f.denied: false}))
	f.Eventually(f.listedNamespaces).Should(ConsistOf(f.allowed, f.denied))
	f.Expect(f.namespacesOfObjects()).To(ConsistOf(f.allowed, f.denied))
	f.Expect(f.cache.Forbidden()).To(BeEmpty())
	f.Expect(f.cache.Changed()).To(Receive())
	// This is the handler of a standby that takes over later.
	f.Expect(f.addHandler()()).To(Equal(map[string]bool{f.allowed: true, f.denied: true}))
}

func TestANamespaceThatLosesItsRightsCatchesUpWhenTheyReturn(t *testing.T) {
	f := newFixture(t)
	f.Expect(cluster.Delete(f.ctx, f.binding(f.allowed))).To(Succeed())
	f.Eventually(f.mayRead).WithArguments(f.allowed).Should(BeFalse())
	// An open watch outlives its rights.
	f.proxy.SetAway(true)
	f.proxy.SetAway(false)
	f.Eventually(f.get).WithArguments(f.allowed, "first").Should(MatchError(nscache.ErrUnavailable))
	f.Expect(f.namespacesOfObjects()).To(BeEmpty(), "what was cached before may be out of date")

	f.Expect(cluster.Put(f.ctx, stack.NewSecret(f.allowed, "meanwhile"))).To(Succeed())
	f.Expect(cluster.Create(f.ctx, f.binding(f.allowed))).To(Succeed())
	f.Eventually(f.get).WithArguments(f.allowed, "meanwhile").Should(Succeed())
}
