package workload_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"

	"github.com/authsession/authsession/pkg/workload"
)

// volume updates a folder in the steps that the kubelet takes.
type volume struct {
	*WithT
	dir      string
	revision int
}

func newVolume(tb testing.TB) *volume { return &volume{WithT: NewWithT(tb), dir: tb.TempDir()} }

func (v *volume) project(data map[string][]byte) {
	at := func(names ...string) string { return filepath.Join(v.dir, filepath.Join(names...)) }
	v.revision++
	folder := fmt.Sprint("..rev", v.revision)
	for path, value := range data {
		v.Expect(os.MkdirAll(filepath.Dir(at(folder, path)), 0o700)).To(Succeed())
		v.Expect(os.WriteFile(at(folder, path), value, 0o600)).To(Succeed())
	}
	v.Expect(os.Symlink(folder, at("..data_tmp"))).To(Succeed())
	v.Expect(os.Rename(at("..data_tmp"), at("..data"))).To(Succeed())
	entries, err := os.ReadDir(at(folder))
	v.Expect(err).NotTo(HaveOccurred())
	for _, entry := range entries {
		v.Expect(os.Symlink(filepath.Join("..data", entry.Name()), at(entry.Name()))).To(Or(Succeed(), MatchError(os.ErrExist)))
	}
	v.Expect(os.RemoveAll(at(fmt.Sprint("..rev", v.revision-1)))).To(Succeed())
}

func awaitPoll() {
	time.Sleep(250 * time.Millisecond)
	synctest.Wait()
}

func TestFolderFollowsASessionFromBeforeLoginToLogout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newVolume(t)
		source, err := workload.WatchFolder(t.Context(), v.dir)
		v.Expect(err).NotTo(HaveOccurred())
		v.Expect(source.Token()).Error().To(MatchError(workload.ErrNoToken))

		for _, accessToken := range []string{"first", "second"} {
			v.project(secretData(accessToken, time.Hour))
			awaitPoll()
			v.Expect(source.Token()).To(HaveField("AccessToken", accessToken))
		}
		v.Expect(source.Report(t.Context(), workload.Token{})).To(MatchError(errors.ErrUnsupported))

		v.project(clearedData())
		awaitPoll()
		v.Expect(source.Token()).Error().To(MatchError(workload.ErrSessionCleared))
	})
}

func TestFolderNeverMixesTwoRevisions(t *testing.T) {
	for name, subfolder := range map[string]string{"Secret volume": "", "subfolder of a projected volume": "billing"} {
		t.Run(name, func(t *testing.T) {
			v := newVolume(t)
			epoch := time.Now().Add(time.Hour).Truncate(time.Second)
			project := func(n int) {
				v.project(map[string][]byte{
					filepath.Join(subfolder, "access_token"): fmt.Append(nil, n),
					filepath.Join(subfolder, "id_token"):     fmt.Append(nil, n),
					filepath.Join(subfolder, "expires_at"):   epoch.Add(time.Duration(n)*time.Second).AppendFormat(nil, time.RFC3339),
				})
			}
			project(0)

			var done atomic.Bool
			var writer sync.WaitGroup
			defer writer.Wait()
			writer.Go(func() {
				defer done.Store(true)
				for n := range 500 {
					project(n + 1)
				}
			})
			// With a context that has ended, each WatchFolder is one read.
			ended, cancel := context.WithCancel(t.Context())
			cancel()
			for last := false; !last; {
				last = done.Load()
				source, err := workload.WatchFolder(ended, filepath.Join(v.dir, subfolder))
				if err != nil && !last {
					// Giving up on a folder that changes this fast is allowed. A wrong token is not.
					continue
				}
				v.Expect(err).NotTo(HaveOccurred())
				token, err := source.Current()
				v.Expect(err).NotTo(HaveOccurred())
				v.Expect(token.IDToken()).To(Equal(token.AccessToken()))
				v.Expect(fmt.Sprint(int(token.Expiry.Sub(epoch).Seconds()))).To(Equal(token.AccessToken()))
			}
		})
	}
}

func TestFolderOfPlainFilesWorks(t *testing.T) {
	g, dir := NewWithT(t), t.TempDir()
	for key, value := range secretData("abc", time.Hour) {
		g.Expect(os.WriteFile(filepath.Join(dir, key), append(value, '\n'), 0o600)).To(Succeed())
	}
	source, err := workload.WatchFolder(t.Context(), dir)
	g.Expect(err).NotTo(HaveOccurred())
	g.Expect(source.Token()).To(HaveField("AccessToken", "abc"))
}

func TestFolderThatCannotBeReadKeepsItsTokenUntilExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newVolume(t)
		v.project(secretData("abc", 5*time.Second))
		source, err := workload.WatchFolder(t.Context(), v.dir)
		v.Expect(err).NotTo(HaveOccurred())

		v.Expect(os.RemoveAll(v.dir)).To(Succeed())
		awaitPoll()
		v.Expect(source.Token()).To(HaveField("AccessToken", "abc"))
		time.Sleep(5 * time.Second)
		v.Expect(source.Token()).Error().To(And(MatchError(workload.ErrTokenExpired), MatchError(os.ErrNotExist)))
	})
}

func TestWatchFolderRefusesWhatIsNotAFolder(t *testing.T) {
	v := newVolume(t)
	v.project(secretData("abc", time.Hour))
	for _, dir := range []string{"", filepath.Join(v.dir, "absent"), filepath.Join(v.dir, "access_token")} {
		v.Expect(workload.WatchFolder(t.Context(), dir)).Error().To(MatchError(ContainSubstring("mount")), dir)
	}
}

func TestTransportOverAFolderResendsWhenTheKubeletCatchesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, v := newWorld(t), newVolume(t)
		v.project(secretData("token-1", time.Hour))
		source, err := workload.WatchFolder(t.Context(), v.dir)
		w.Expect(err).NotTo(HaveOccurred())
		w.connect(source)

		var kubelet sync.WaitGroup
		defer kubelet.Wait()
		kubelet.Go(func() {
			time.Sleep(5 * time.Second)
			v.project(secretData("token-2", time.Hour))
		})
		w.Expect(w.get(t.Context())).To(Equal(200))
		w.Expect(w.tokens.all()).To(HaveExactElements("token-1", "token-2"))
	})
}
