// Package leaks fails a package's tests if a goroutine outlives them.
package leaks

import (
	"fmt"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// patience is for goroutines that are on their way out. goleak's own half second is too short on busy cores.
const patience = 20 * time.Second

// Main is the body of a TestMain.
func Main(m *testing.M) {
	if code := m.Run(); code != 0 {
		os.Exit(code)
	}
	for start := time.Now(); ; {
		err := goleak.Find()
		if err == nil {
			return
		}
		if time.Since(start) > patience {
			fmt.Println("goroutines outlived the tests:", err)
			os.Exit(1)
		}
	}
}
