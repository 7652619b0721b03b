package operator_test

import (
	"bytes"
	"strings"
	"testing"

	. "github.com/onsi/gomega"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/authsession/authsession/internal/operator"
	"github.com/authsession/authsession/internal/token"
)

func TestNewLogger_WritesEachLoggersOwnValuesAndNoCredential(t *testing.T) {
	var out bytes.Buffer
	parent := operator.NewLogger(zap.Options{DestWriter: &out}).WithValues("namespace", "shop")
	first, second := parent.WithValues("name", "a"), parent.WithValues("name", "b", "token", token.Value("s3cr3t"))
	first.Info("one", "kind", "refresh")
	second.Info("two")
	second.V(1).Info("too verbose")

	NewWithT(t).Expect(strings.Fields(out.String())).To(HaveExactElements(
		HaveSuffix(`"msg":"one","namespace":"shop","name":"a","kind":"refresh"}`),
		HaveSuffix(`"msg":"two","namespace":"shop","name":"b","token":"[redacted]"}`),
	))
}
