package secrets

import (
	"testing"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/kube/secrets/render"
)

func TestBuild_WritesTheLoginOnlyWithANewToken(t *testing.T) {
	g := NewWithT(t)
	content := tokenSecret{revision: 4, values: render.Values{AccessToken: "a"}, login: "first"}
	published, _ := content.build(nil)
	g.Expect(published.Annotations).To(HaveKeyWithValue(v1alpha1.LoginAnnotation, "first"))

	restored := tokenSecret{revision: 4, values: render.Values{AccessToken: "b"}, login: "second"}
	replaced, _ := restored.build(published)
	g.Expect(replaced.Annotations).To(HaveKeyWithValue(v1alpha1.LoginAnnotation, "second"))

	// An earlier release wrote no such annotation.
	delete(published.Annotations, v1alpha1.LoginAnnotation)
	upgraded, _ := content.build(published)
	g.Expect(upgraded).To(Equal(published))
}
