package secretwatch_test

import (
	"context"
	"fmt"
	"log"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/kubernetes/fake"

	"github.com/authsession/authsession/pkg/workload/secretwatch"
)

func ExampleWatch() {
	// In a pod, make the clientset with kubernetes.NewForConfig and rest.InClusterConfig.
	clientset := fake.NewClientset(&corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: "shop", Name: "billing-token",
			Annotations: map[string]string{"authsession.io/revision": "7"},
		},
		Data: map[string][]byte{"access_token": []byte("abc"), "expires_at": []byte("2099-01-01T00:00:00Z")},
	})

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	source, err := secretwatch.Watch(ctx, clientset.CoreV1(), "shop", "billing-token")
	if err != nil {
		log.Panic(err)
	}
	token, err := source.Current()
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(token)
	// Output: token(revision 7, expires 2099-01-01T00:00:00Z)
}
