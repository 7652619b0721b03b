package plugin

import (
	"io"
	"os"
	"strconv"
	"sync"
	"testing"

	. "github.com/onsi/gomega"
	"golang.org/x/sys/unix"

	"github.com/authsession/authsession/test/fake"
	"github.com/authsession/authsession/test/stack"
)

// pseudoTerminal is a terminal whose keyboard and screen the test has.
type pseudoTerminal struct {
	keyboard, device *os.File
	screen           stack.Log
}

func (f *fixture) newTerminal() *pseudoTerminal {
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	f.Expect(err).NotTo(HaveOccurred())
	f.Expect(unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)).To(Succeed())
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	f.Expect(err).NotTo(HaveOccurred())
	device, err := os.OpenFile("/dev/pts/"+strconv.Itoa(int(number)), os.O_RDWR|unix.O_NOCTTY, 0)
	f.Expect(err).NotTo(HaveOccurred())
	terminal := &pseudoTerminal{keyboard: keyboard, device: device}
	var screen sync.WaitGroup
	screen.Go(func() { _, _ = io.Copy(&terminal.screen, keyboard) })
	f.t.Cleanup(func() {
		_ = device.Close()
		screen.Wait()
		_ = keyboard.Close()
	})
	return terminal
}

func (p *pseudoTerminal) echoes() (bool, error) {
	settings, err := unix.IoctlGetTermios(int(p.device.Fd()), unix.TCGETS)
	return err == nil && settings.Lflag&unix.ECHO != 0, err
}

func TestPasswordPromptHidesThePasswordAndRestoresTheTerminal(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.apply(f.provider.Supabase())
	terminal := f.newTerminal()

	interrupted := f.start(terminal.device, program, "login", f.name, "-n", f.namespace, "--username", fake.Username)
	f.Eventually(terminal.echoes).Should(BeFalse())
	f.Expect(interrupted.process.Process.Signal(os.Interrupt)).To(Succeed())
	interrupted.failsWith("interrupted")
	f.Expect(terminal.echoes()).To(BeTrue())

	login := f.start(terminal.device, program, "login", f.name, "-n", f.namespace)
	f.Eventually(login.stderr.String).Should(And(ContainSubstring(f.provider.URL), HaveSuffix("User name: ")))
	f.Expect(terminal.keyboard.WriteString(fake.Username + "\n")).Error().NotTo(HaveOccurred())
	f.Eventually(terminal.echoes).Should(BeFalse())
	f.Expect(terminal.keyboard.WriteString(fake.Password + "\n")).Error().NotTo(HaveOccurred())
	login.succeeds()
	f.Eventually(terminal.screen.String).Should(ContainSubstring(fake.Username))
	f.Expect(terminal.screen.String()).NotTo(ContainSubstring(fake.Marker))

	f.start(terminal.device, program, "import", f.name, "-n", f.namespace).failsWith("pipe it in")
}

func TestPasswordPromptNamesWhereThePasswordGoes(t *testing.T) {
	t.Parallel()
	f, other := newFixture(t).withoutOperator(), fake.New(fake.Options{})
	t.Cleanup(other.Close)
	spec := f.provider.JSON()
	spec.JSON.LoginURL = other.JSON().JSON.LoginURL
	f.apply(spec)
	terminal := f.newTerminal()
	login := f.start(terminal.device, program, "login", f.name, "-n", f.namespace, "--username", fake.Username)
	f.Eventually(terminal.echoes).Should(BeFalse())
	f.Expect(terminal.keyboard.WriteString("wrong\n")).Error().NotTo(HaveOccurred())
	login.failsWith("Logging in at "+other.URL+"\n", "the login at "+other.URL+" failed")
	f.Expect(other.Calls()).To(HaveLen(1))
}
