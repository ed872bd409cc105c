package pgtest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// usualFolders are where Debian, RPM, Homebrew, Postgres.app, source builds
// and the Windows installer put PostgreSQL's programs.
var usualFolders = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	"/usr/local/pgsql/bin",
	`C:\Program Files\PostgreSQL\*\bin`,
}

// serverPrograms are all that a server needs, and all that a download holds.
var serverPrograms = []string{"postgres", "initdb", "pg_ctl"}

// versionPattern finds the major version in "initdb (PostgreSQL) 19beta1".
var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// installation is a folder of programs of one major version.
type installation struct {
	bin     string
	version int
}

func newInstalledHost(ctx context.Context, version int) (host, error) {
	found, ok := choose(findInstallations(ctx, serverPrograms...), version)
	if !ok {
		wanted := fmt.Sprintf("%d or later", oldestVersion)
		if version != 0 {
			wanted = strconv.Itoa(version)
		}
		return nil, fmt.Errorf("PostgreSQL %s is not in %s, on PATH or in the usual places", wanted, envBinaries)
	}
	h, err := newLocalHost(ctx, func(string) string { return found.bin })
	if err != nil {
		return nil, err
	}
	h.source = found.bin
	return h, nil
}

// choose returns the first installation of a version. For version 0 that is
// defaultVersion, or failing that the newest.
func choose(all []installation, version int) (best installation, ok bool) {
	for _, in := range all {
		if in.version == version || (version == 0 && in.version == defaultVersion) {
			return in, true
		}
		if version == 0 && in.version > best.version {
			best, ok = in, true
		}
	}
	return best, ok
}

// findInstallations lists the folders that hold all the programs in a
// supported version, those that the user pointed to first.
func findInstallations(ctx context.Context, programs ...string) []installation {
	var found []installation
	for _, bin := range candidateFolders(ctx, programs[0]) {
		if !hasPrograms(bin, programs...) {
			continue
		}
		out, _ := exec.CommandContext(ctx, filepath.Join(bin, programs[0]), "--version").Output()
		if match := versionPattern.FindSubmatch(out); match != nil {
			if version, _ := strconv.Atoi(string(match[1])); version >= oldestVersion {
				found = append(found, installation{bin, version})
			}
		}
	}
	return found
}

func candidateFolders(ctx context.Context, program string) []string {
	var folders []string
	addMatches := func(pattern string) {
		matches, _ := filepath.Glob(pattern) // a malformed pattern matches nothing
		folders = append(folders, matches...)
	}
	if root := os.Getenv(envBinaries); root != "" {
		if root, err := filepath.Abs(root); err == nil {
			addMatches(filepath.Join(root, "*", "bin"))
		}
	}
	if file, err := exec.LookPath(program); err == nil {
		if file, err := filepath.EvalSymlinks(file); err == nil {
			folders = append(folders, filepath.Dir(file))
		}
	}
	if out, err := exec.CommandContext(ctx, "pg_config", "--bindir").Output(); err == nil {
		folders = append(folders, strings.TrimSpace(string(out)))
	}
	for _, pattern := range usualFolders {
		addMatches(pattern)
	}
	return folders
}

func hasPrograms(bin string, programs ...string) bool {
	for _, program := range programs {
		if _, err := exec.LookPath(filepath.Join(bin, program)); err != nil {
			return false
		}
	}
	return true
}
