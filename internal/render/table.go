package render

import (
	"fmt"
	"io"
	"strings"
)

// Table is text in aligned columns.
type Table struct {
	rows  [][]string
	right []bool
}

// NewTable starts a table. A title that starts with ">" aligns its column to the right.
func NewTable(titles ...string) *Table {
	t := &Table{rows: [][]string{nil}}
	for _, title := range titles {
		title, right := strings.CutPrefix(title, ">")
		t.rows[0], t.right = append(t.rows[0], title), append(t.right, right)
	}
	return t
}

// Add appends a row of at most as many cells as there are titles, and makes them [Safe].
func (t *Table) Add(cells ...string) {
	row := make([]string, len(t.right))
	for i, cell := range cells {
		row[i] = Safe(cell)
	}
	t.rows = append(t.rows, row)
}

// Write prints the table.
func (t *Table) Write(w io.Writer) {
	widths := make([]int, len(t.right))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], columns(cell))
		}
	}
	for _, row := range t.rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			padding := strings.Repeat(" ", widths[i]-columns(cell))
			if cells[i] = cell + padding; t.right[i] {
				cells[i] = padding + cell
			}
		}
		fmt.Fprintln(w, strings.TrimRight(strings.Join(cells, "  "), " "))
	}
}
