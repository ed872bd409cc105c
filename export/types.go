package export

import (
	"context"

	"github.com/pghisto/pghisto/histogram"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/pgsource"
)

// The package's types are its own, and no aliases of internal ones: apidiff
// cannot follow an alias into another package, so it could not guard them.

// Stored is one version of a histogram, with how it came about. To make one, set
// Subject, either Histogram or Joint, Probes and Method. Exact, SampleRows, Sample
// and Width say how the table was read, and Changes is from [pgsource.Tx.Changes] at that time.
type Stored store.Stored

func (s *Stored) inner() *store.Stored { return (*store.Stored)(s) }

// Rows returns the rows that the histogram stands for.
func (s *Stored) Rows() float64 { return s.inner().Rows() }

// Size returns its number of buckets or cells.
func (s *Stored) Size() int { return s.inner().Size() }

// Count estimates the rows that pass a filter for each column.
func (s *Stored) Count(box []histogram.Filter) float64 { return s.inner().Count(box) }

// Values returns pointers to all of its values of one column, so that they can be ranked.
func (s *Stored) Values(column int) []*histogram.Value { return s.inner().Values(column) }

// Rank has the server order its values.
func (s *Stored) Rank(ctx context.Context, tx *pgsource.Tx) error { return s.inner().Rank(ctx, tx) }

// Version describes a stored histogram without its buckets.
type Version store.Version

// Applied says what pghisto has given the planner for a subject.
type Applied store.Applied

// Record is a predicate on a subject with the count that one query found.
type Record store.Record

// Entry is a subject that has a stored histogram or installed statistics.
type Entry struct {
	ID int64
	// Subject has no columns if they or the table are gone. Label is its last known name.
	Subject pgsource.Subject
	Label   string
	// Intact says that the columns exist, with the types that the histogram is of.
	Intact bool
	// Latest has Version 0 if nothing is stored, and Applied is nil if nothing is installed.
	Latest  Version
	Applied *Applied
	// Damage says what is wrong with the entry's rows in the schema, if anything is.
	Damage string
}

func entryOf(e store.Entry) Entry {
	return Entry{e.ID, e.Subject, e.Label, e.Intact, Version(e.Latest), (*Applied)(e.Applied), e.Damage}
}

func (e Entry) inner() store.Entry {
	return store.Entry{
		ID: e.ID, Subject: e.Subject, Label: e.Label, Intact: e.Intact,
		Latest: store.Version(e.Latest), Applied: (*store.Applied)(e.Applied), Damage: e.Damage,
	}
}

func converted[From, To any](items []From, convert func(From) To) (all []To) {
	for _, item := range items {
		all = append(all, convert(item))
	}
	return all
}
