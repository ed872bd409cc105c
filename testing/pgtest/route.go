package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

const (
	envDSN         = "PGHISTO_TEST_DSN"
	envRoutes      = "PGHISTO_TEST_ROUTES"
	envVersions    = "PGHISTO_TEST_VERSIONS"
	envBinaries    = "PGHISTO_TEST_BINARIES"
	envImage       = "PGHISTO_TEST_IMAGE"
	envMirror      = "PGHISTO_TEST_MIRROR"
	envRequireDump = "PGHISTO_TEST_REQUIRE_PG_DUMP"

	// oldestVersion is the oldest major version that pghisto supports.
	oldestVersion = 14
	// defaultVersion is the newest major version with both a published image
	// and downloadable binaries, so that all routes agree on the default.
	defaultVersion = 18
)

// Route is a way to get a server.
type Route string

// The routes, in the order in which Start tries them.
const (
	RouteDSN       Route = "dsn"
	RouteContainer Route = "container"
	RouteBinaries  Route = "binaries"
	RouteDownload  Route = "download"
)

// Options says what kind of server is wanted. The zero value takes any.
type Options struct {
	// Version is a major version. 0 prefers 18 and accepts any that is supported.
	Version int
	// Settings go into postgresql.conf, unquoted. They imply Private.
	Settings map[string]string
	// Private rules out the server of PGHISTO_TEST_DSN, which is not ours to restart.
	Private bool
}

// Start returns a running server from the first route that works, and names
// the route on stderr. ctx bounds the start only; the caller calls Stop.
func Start(ctx context.Context, opts Options) (*Server, error) {
	if opts.Version != 0 && opts.Version < oldestVersion {
		return nil, fmt.Errorf("PostgreSQL %d is not supported: ask for %d or later", opts.Version, oldestVersion)
	}
	routes, err := allowedRoutes()
	if err != nil {
		return nil, err
	}
	var reasons []error
	for _, route := range routes {
		server, err := route.start(ctx, opts)
		if err == nil {
			fmt.Fprintf(os.Stderr, "pgtest: %s\n", server)
			return server, nil
		}
		if ctx.Err() != nil {
			return nil, fmt.Errorf("starting PostgreSQL by the %s route: %w", route, ctx.Err())
		}
		reasons = append(reasons, fmt.Errorf("  %s: %w", route, err))
		if errors.As(err, new(finalError)) {
			break
		}
	}
	return nil, fmt.Errorf("no PostgreSQL server: set %s, start Docker or install PostgreSQL (see docs/development/testing.md)\n%w",
		envDSN, errors.Join(reasons...))
}

// finalError is a mistake of the user's that trying the next route would only hide.
type finalError struct{ error }

func allowedRoutes() ([]Route, error) {
	all := []Route{RouteDSN, RouteContainer, RouteBinaries, RouteDownload}
	names := envList(envRoutes)
	if len(names) == 0 {
		return all, nil
	}
	for _, name := range names {
		if !slices.Contains(all, Route(name)) {
			return nil, fmt.Errorf("%s names the unknown route %q: choose from %v", envRoutes, name, all)
		}
	}
	return slices.DeleteFunc(all, func(r Route) bool { return !slices.Contains(names, string(r)) }), nil
}

// envList splits a variable at commas and spaces.
func envList(name string) []string {
	return strings.Fields(strings.ReplaceAll(os.Getenv(name), ",", " "))
}

func (r Route) start(ctx context.Context, opts Options) (*Server, error) {
	var (
		h   host
		err error
	)
	switch r {
	case RouteDSN:
		return adoptServer(ctx, opts)
	case RouteContainer:
		h, err = newContainerHost(ctx, opts.Version)
	case RouteBinaries:
		h, err = newInstalledHost(ctx, opts.Version)
	case RouteDownload:
		h, err = newDownloadedHost(ctx, opts.Version)
	}
	if err != nil {
		return nil, err
	}
	server := &Server{Route: r, host: h, node: primary, settings: opts.Settings}
	if err := server.create(ctx); err != nil {
		return nil, errors.Join(err, h.close())
	}
	if err := server.checkVersion(opts.Version); err != nil {
		return nil, errors.Join(err, h.close())
	}
	return server, nil
}

// adoptServer uses the server that PGHISTO_TEST_DSN names.
func adoptServer(ctx context.Context, opts Options) (*Server, error) {
	dsn := os.Getenv(envDSN)
	if dsn == "" {
		return nil, errors.New(envDSN + " is not set")
	}
	if opts.Private || len(opts.Settings) > 0 {
		return nil, errors.New("a private server is needed")
	}
	server := &Server{Route: RouteDSN, adminDSN: dsn}
	if err := server.readVersion(ctx); err != nil {
		return nil, finalError{fmt.Errorf("correct or unset %s: %w", envDSN, err)}
	}
	if err := server.checkVersion(opts.Version); err != nil {
		return nil, err
	}
	return server, nil
}
