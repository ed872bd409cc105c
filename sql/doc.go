// Package sql is the source of the pghisto schema, for the binary and for
// CREATE EXTENSION alike.
//
// Folder vN holds the files that take the schema from version N-1 to N. A
// released folder never changes: a later change is a new folder.
package sql
