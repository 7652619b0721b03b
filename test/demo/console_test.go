package main

import (
	"testing"
	"testing/synctest"
	"time"

	. "github.com/onsi/gomega"
	"github.com/onsi/gomega/gbytes"
)

func TestTheConsoleBreaksASilenceUntilItRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		output := gbytes.NewBuffer()
		c := console{out: output}
		c.step("Starting")
		time.Sleep(9 * time.Second)
		c.print("one\n\ntwo")
		time.Sleep(5 * time.Second)
		c.rest()
		time.Sleep(time.Minute)
		c.step("Stopping")
		time.Sleep(5 * time.Second)
		c.rest()

		NewWithT(t).Expect(string(output.Contents())).To(Equal(`
==> Starting
    (still waiting, 4s)
    (still waiting, 8s)
    one

    two
    (still waiting, 13s)

==> Stopping
    (still waiting, 4s)
`))
	})
}
