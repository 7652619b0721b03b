package operator

import (
	"cmp"
	"slices"

	"github.com/go-logr/logr"
	uberzap "go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"
)

// mostVerbose is the limit on verbosity. Beyond it client-go logs the headers and bodies of requests, and so whole Secrets.
const mostVerbose zapcore.Level = -6

// NewLogger returns a logger that no option can make verbose enough to show a credential.
func NewLogger(options zap.Options) logr.Logger {
	wanted := cmp.Or[zapcore.LevelEnabler](options.Level, zapcore.InfoLevel)
	// controller-runtime turns on sampling unless the level is verbose, and sampling would drop lines that are the
	// only record of an exchange. So ask it for the most verbose level, and filter down to the wanted one afterwards.
	options.Level = mostVerbose
	options.ZapOpts = append(options.ZapOpts, uberzap.IncreaseLevel(uberzap.LevelEnablerFunc(func(level zapcore.Level) bool {
		return level >= mostVerbose && wanted.Enabled(level)
	})))
	options.ZapOpts = append(options.ZapOpts, uberzap.WrapCore(func(core zapcore.Core) zapcore.Core { return lazyCore{Core: core} }))
	options.StacktraceLevel = cmp.Or[zapcore.LevelEnabler](options.StacktraceLevel, zapcore.PanicLevel)
	return zap.New(zap.UseFlagOptions(&options))
}

// lazyCore encodes a logger's values only when a line is written. Every reconcile gets a logger with its own values, and most
// log nothing. Encoding them at once would be a tenth of what a reconcile allocates.
type lazyCore struct {
	zapcore.Core
	values []zapcore.Field
}

func (c lazyCore) With(values []zapcore.Field) zapcore.Core {
	return lazyCore{c.Core, slices.Concat(c.values, values)}
}

func (c lazyCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !c.Enabled(entry.Level) {
		return checked
	}
	return c.Core.With(c.values).Check(entry, checked)
}
