package export

import (
	"context"

	"github.com/pghisto/pghisto/internal/install"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// ErrNotStored is wrapped by the error for a subject that has no histogram that the role may read.
var ErrNotStored = store.ErrNotStored

// HasSchema reports whether the pghisto schema is installed. It fails if this release or this role cannot use it.
func HasSchema(ctx context.Context, tx *pgsource.Tx) (bool, error) { return store.HasSchema(ctx, tx) }

// EnsureSchema installs or upgrades the pghisto schema, and reports whether there
// was anything to do. Like pghisto init, it does so even if [DumpWarning] will have something to say.
func EnsureSchema(ctx context.Context, tx *pgsource.Tx) (changed bool, err error) {
	return store.EnsureSchema(ctx, tx, store.OnRequest)
}

// DumpWarning says whose pg_dump stops at the schema's row-level security. It is empty if nobody's does.
func DumpWarning(ctx context.Context, tx *pgsource.Tx) (string, error) {
	return store.DumpWarning(ctx, tx)
}

// Load returns a version of the subject's histogram, or the latest for version 0, with its values ranked.
func Load(ctx context.Context, tx *pgsource.Tx, subject pgsource.Subject, version int) (*Stored, error) {
	s, err := store.Load(ctx, tx, subject, version)
	return (*Stored)(s), err
}

// List returns the entries that the role may see, of the given tables or of all
// if there are none. A parent comes after its partitions.
func List(ctx context.Context, tx *pgsource.Tx, tables ...pgsource.Table) ([]Entry, error) {
	entries, err := store.List(ctx, tx, tables...)
	if err != nil {
		return nil, err
	}
	err = install.Inspect(ctx, tx, entries)
	return converted(entries, entryOf), err
}

// Relist returns e as it is now, if it is still there.
func Relist(ctx context.Context, tx *pgsource.Tx, e Entry) (now Entry, found bool, err error) {
	listed, found, err := install.Relist(ctx, tx, e.inner())
	return entryOf(listed), found, err
}

// History returns the kept versions of an entry, newest first.
func History(ctx context.Context, tx *pgsource.Tx, e Entry) ([]Version, error) {
	versions, err := store.History(ctx, tx, e.inner())
	return converted(versions, func(v store.Version) Version { return Version(v) }), err
}

// LoadRecords returns the stored records of s that the role may read, oldest first.
func LoadRecords(ctx context.Context, tx *pgsource.Tx, s pgsource.Subject) ([]Record, error) {
	records, err := store.LoadRecords(ctx, tx, s)
	return converted(records, func(r store.Record) Record { return Record(r) }), err
}

// RecordedSubjects returns the subjects that have records which the role may read.
func RecordedSubjects(ctx context.Context, tx *pgsource.Tx) ([]pgsource.Subject, error) {
	return store.RecordedSubjects(ctx, tx)
}
