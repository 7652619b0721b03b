// Package inputs reads what a spec refers to: Secrets, ConfigMaps and the tokens of ServiceAccounts.
package inputs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	corev1 "k8s.io/api/core/v1"

	"github.com/authsession/authsession/api/v1alpha1"
	"github.com/authsession/authsession/internal/credentials/extract"
	"github.com/authsession/authsession/internal/credentials/secretvalue"
	"github.com/authsession/authsession/internal/provider"
	"github.com/authsession/authsession/internal/refresh"
	"github.com/authsession/authsession/internal/token"
)

// Inputs is what a session's spec refers to, read and cleaned.
type Inputs struct {
	Provider provider.Config
	// Blocked says what the provider settings lack, and LoginBlocked what the login lacks.
	Blocked, LoginBlocked *refresh.Problem
	Import                *refresh.Import
	// ParentLogin is for refresh.LoginSettings.Parent. Only Reader.Read sets it.
	ParentLogin token.Fingerprint
}

// References lists the inputs that a spec names. It runs Read on a source that only notes what it is asked for, so the list
// cannot differ from what is really read.
func References(spec *v1alpha1.AuthSessionSpec) []Reference {
	var references []Reference
	_, _ = Read(context.Background(), spec, func(_ context.Context, reference Reference) (map[string][]byte, error) {
		if !slices.Contains(references, reference) {
			references = append(references, reference)
		}
		return nil, nil
	})
	return references
}

// Read reads a session's inputs, from the memo where they have not changed.
func (c Reader) Read(ctx context.Context, session *v1alpha1.AuthSession, memo *Memo) (Inputs, error) {
	readImport := func(reference Reference, paths extract.Paths) (refresh.Import, error) {
		// An import can be a large file, which takes a tenth of a second to parse. So keep the result, and not the data.
		version := c.version(ctx, session.Namespace, reference)
		if version == "" || version != memo.imported.version || session.Generation != memo.imported.generation {
			fresh, err := readInput(ctx, versionReader{c.Live, version}, session.Namespace, reference)
			if err != nil {
				return refresh.Import{}, err
			}
			memo.imported = parseImport(fresh, paths)
			memo.imported.generation = session.Generation
		}
		return memo.imported.expand(), nil
	}
	read, err := readInputs(ctx, &session.Spec, c.Source(session.Namespace, memo), readImport)
	read.Provider.Namespace = session.Namespace
	read.ParentLogin = memo.parentLogin(session.Spec.Login, read.Provider.ParentToken)
	return read, err
}

// Read reads all of a session's inputs. A missing or invalid input is a problem in the result, and a failed request an error.
func Read(ctx context.Context, spec *v1alpha1.AuthSessionSpec, source Source) (Inputs, error) {
	return readInputs(ctx, spec, source, func(reference Reference, paths extract.Paths) (refresh.Import, error) {
		data, err := source(ctx, reference)
		return parseImport(input{data: data}, paths).expand(), err
	})
}

// importReader reads and parses the Secret of spec.login.import.
type importReader func(Reference, extract.Paths) (refresh.Import, error)

func readInputs(ctx context.Context, spec *v1alpha1.AuthSessionSpec, source Source, readImport importReader) (Inputs, error) {
	var inputs Inputs
	var err error
	if inputs.Provider, inputs.Blocked, err = ReadProvider(ctx, &spec.Provider, source); err != nil {
		return inputs, err
	}
	login := reader{source: source}
	inputs.Provider.ReadLogin(spec.Login, login.keys(ctx))
	inputs.Provider.ParentToken = login.parentToken(ctx, spec.Login)
	inputs.LoginBlocked, err = login.problem, login.err

	if spec.Login != nil && spec.Login.Import != nil {
		const field = "spec.login.import"
		r, reference := reader{source: source}, secretNamed(spec.Login.Import.SecretName)
		imported, readErr := readImport(reference, inputs.Provider.ReplyFields())
		r.noteError(field, reference, readErr)
		r.noteProblem(field, reference, imported.Problem)
		imported.Problem = r.problem
		inputs.Import, err = &imported, cmp.Or(err, r.err)
	}
	return inputs, err
}

// ReadProvider reads the inputs that every call needs. The Config keeps the source, to ask it for ServiceAccount tokens.
func ReadProvider(ctx context.Context, spec *v1alpha1.Provider, source Source) (provider.Config, *refresh.Problem, error) {
	r, config := reader{source: source}, provider.Config{Spec: *spec, ServiceAccountToken: source.serviceAccountToken}
	read := r.keys(ctx)
	config.ReadCredentials(read)
	r.checkHeader("spec.provider.supabase.apiKeyRef", config.APIKey)
	if ref := spec.CABundleRef; ref != nil {
		reference := Reference{Kind: cmp.Or(ref.Kind, KindConfigMap), Name: string(ref.Name)}
		config.CABundle = string(r.value(ctx, "spec.provider.caBundleRef", reference, cmp.Or(ref.Key, "ca.crt"), secretvalue.PEM))
	}
	if ref := spec.ClientCertificateRef; ref != nil {
		const field = "spec.provider.clientCertificateRef"
		config.Certificate = string(r.value(ctx, field, secretNamed(ref.Name), corev1.TLSCertKey, secretvalue.PEM))
		config.CertificateKey = r.value(ctx, field, secretNamed(ref.Name), corev1.TLSPrivateKeyKey, secretvalue.PEM)
	}
	for _, header := range spec.Headers {
		field := "the header " + header.Name + " in spec.provider.headers"
		value := read(field, header.ValueFrom, "", secretvalue.Value)
		if header.Value != nil {
			value = token.Value(strings.TrimSpace(string(*header.Value)))
		}
		r.checkHeader(field, value)
		config.HeaderValues = append(config.HeaderValues, value)
	}
	return config, r.problem, r.err
}

func secretNamed(name v1alpha1.ObjectName) Reference {
	return Reference{Kind: KindSecret, Name: string(name)}
}

// reader keeps the first problem and the first error. It goes on after either, because References must see every input.
type reader struct {
	source  Source
	problem *refresh.Problem
	err     error
}

func (r *reader) data(ctx context.Context, field string, reference Reference) map[string][]byte {
	data, err := r.source(ctx, reference)
	r.noteError(field, reference, err)
	return data
}

func (r *reader) noteError(field string, reference Reference, err error) {
	if problem, isProblem := errors.AsType[*refresh.Problem](err); isProblem {
		r.noteProblem(field, reference, problem)
	} else if err != nil {
		r.err = cmp.Or(r.err, fmt.Errorf("reading the %s %s: %w", reference.Kind, reference.Name, err))
	}
}

func (r *reader) keys(ctx context.Context) provider.ReadKey {
	return func(field string, ref *v1alpha1.SecretKeyRef, defaultKey string, clean secretvalue.Reader) token.Value {
		if ref == nil {
			return ""
		}
		return r.value(ctx, field, secretNamed(ref.Name), cmp.Or(ref.Key, defaultKey), clean)
	}
}

func (r *reader) value(ctx context.Context, field string, reference Reference, key string, clean secretvalue.Reader) token.Value {
	return r.valueIn(r.data(ctx, field, reference), field, reference, key, clean)
}

func (r *reader) valueIn(data map[string][]byte, field string, reference Reference, key string, clean secretvalue.Reader) token.Value {
	raw, found := data[key]
	value, err := clean(raw)
	switch {
	case !found:
		r.noteProblem(field, reference, refresh.Problemf(v1alpha1.ReasonKeyNotFound,
			"has no key %s; %s. Rename the key, or add it.", key, secretvalue.ListKeys(data)))
	case err != nil:
		r.noteProblem(field, reference, refresh.Problemf(v1alpha1.ReasonInvalidInput, "has a key %s that %s.", key, err))
	case value == "":
		r.noteProblem(field, reference, refresh.Problemf(v1alpha1.ReasonKeyNotFound, "has an empty %s. Put the value there.", key))
	}
	return token.Value(value)
}

// noteProblem keeps the problem if it is the first, and starts its message with the object and the field that names it.
func (r *reader) noteProblem(field string, reference Reference, problem *refresh.Problem) {
	if problem != nil && r.problem == nil {
		r.problem = refresh.Problemf(problem.Reason, "The %s %s, named by %s, %s", reference.Kind, reference.Name, field, problem.Message)
	}
}

func (r *reader) checkHeader(field string, value token.Value) {
	if r.problem == nil && strings.ContainsFunc(string(value), unicode.IsControl) {
		r.problem = refresh.Problemf(v1alpha1.ReasonInvalidInput,
			"The value of %s has several lines or control characters. Save it as one line of text.", field)
	}
}
