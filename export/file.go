package export

import (
	"io"
	"time"

	"github.com/pghisto/pghisto/internal/statfile"
)

// Item is a histogram on its way to another database.
type Item = statfile.Item

// Use says how a planner has a histogram.
type Use = statfile.Use

// FileWriter writes histograms in one of the file formats. The file is not whole until Close.
type FileWriter = statfile.FileWriter

// FileRecord is a histogram in a file. Its Bind method makes it one of a column in a database.
type FileRecord = statfile.FileRecord

// NewJSONWriter returns a writer of the files that [ReadFile] reads.
func NewJSONWriter(w io.Writer) FileWriter { return statfile.NewJSONWriter(w) }

// NewCSVWriter returns a writer of one line for each bucket, heavy value, and side of a cell.
func NewCSVWriter(w io.Writer) FileWriter { return statfile.NewCSVWriter(w) }

// NewScriptWriter returns a writer of a psql script that stores and installs
// histograms, in their own database or another. It pins those that are pinned
// now, or all if pin is set.
func NewScriptWriter(w io.Writer, lockTimeout time.Duration, pin bool) FileWriter {
	return statfile.NewScriptWriter(w, lockTimeout, pin)
}

// ReadFile reads a file of [NewJSONWriter], which may since have been compressed,
// indented anew or saved as UTF-16. It returns all of its histograms or an error.
func ReadFile(r io.Reader) ([]FileRecord, error) { return statfile.ReadFile(r) }
