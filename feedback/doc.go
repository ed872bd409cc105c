// Package feedback reads what queries really returned out of PostgreSQL's logs
// and plans. It needs no database.
//
// A [Scanner] streams files, folders or standard input, detects their
// compression, encoding and format, and yields a [Record] for each scan of a
// table with a condition. A scan's count is often not its predicate's true
// count: a LIMIT stops it early, or a parameter's value was not logged. Such a
// record says why, and must not be learned from.
package feedback
