package pgtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	embedded "github.com/fergusstrange/embedded-postgres"
)

// downloadTimeout allows for some 20 MB over a slow line.
const downloadTimeout = 5 * time.Minute

var downloadable = map[int]embedded.PostgresVersion{
	14: embedded.V14, 15: embedded.V15, 16: embedded.V16, 17: embedded.V17, 18: embedded.V18,
}

// newDownloadedHost unpacks into the scratch folder: there the server's
// account can read the programs, which it cannot in root's cache.
func newDownloadedHost(ctx context.Context, version int) (host, error) {
	version = acceptableVersions(version)[0]
	release, ok := downloadable[version]
	if !ok {
		return nil, fmt.Errorf("embedded-postgres offers no PostgreSQL %d", version)
	}
	const folder = "programs"
	h, err := newLocalHost(ctx, func(scratch string) string { return filepath.Join(scratch, folder, "bin") })
	if err != nil {
		return nil, err
	}
	h.source = "embedded-postgres " + string(release)
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	// The library takes no context.
	done := make(chan error)
	go func() {
		select {
		case done <- download(release, filepath.Join(h.scratch, folder)):
		case <-ctx.Done():
			_ = os.RemoveAll(h.scratch) // it was abandoned, and may have unpacked since
		}
	}()
	select {
	case err = <-done:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err == nil {
		err = h.giveToOwner(h.scratch)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("downloading PostgreSQL %s: %w", release, err), h.close())
	}
	return h, nil
}

// download fetches a release, unless it is cached, and unpacks it into dir.
func download(release embedded.PostgresVersion, dir string) error {
	// The library only downloads as a step of starting a server, which it
	// cannot do as root. An impossible encoding stops it at initdb for everyone.
	config := embedded.DefaultConfig().Version(release).Port(0).Logger(io.Discard).
		BinariesPath(dir).RuntimePath(dir + "-runtime").Encoding("unpack-only")
	if cache, err := os.UserCacheDir(); err == nil {
		config = config.CachePath(filepath.Join(cache, "pghisto-pgtest"))
	}
	if mirror := os.Getenv(envMirror); mirror != "" {
		config = config.BinaryRepositoryURL(mirror)
	}
	err := embedded.NewDatabase(config).Start()
	// The library makes its runtime folder only after unpacking everything.
	if _, statErr := os.Stat(dir + "-runtime"); statErr == nil {
		return nil
	}
	return err
}
