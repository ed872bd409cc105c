package render

import (
	"io"

	"github.com/pghisto/pghisto/histogram"
)

// Joint draws a histogram of the named columns in about that many lines.
func Joint(w io.Writer, j *histogram.Joint, _ []string, _ int) {
	Linef(w, "%s", Plural(float64(len(j.Cells)), "cell"))
}
