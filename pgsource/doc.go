// Package pgsource reads PostgreSQL: connections, names, catalogs, scans and
// the change stream. It writes nothing.
//
// A program needs three names from here. [Connect] opens a [Conn] as psql would.
// [Conn.Inspect] runs a function in a transaction, and [Tx.Resolve] turns text
// such as "orders.amount" into a [Target] there. Package sampling reads that
// target, and package export installs what was built from it. The other names
// serve those two packages.
//
// All work happens inside [Conn.Read], [Conn.Inspect] or [Conn.Write], which fix
// the settings that results depend on for that transaction alone. Nothing is kept
// in the session, so a pooler in transaction mode is fine.
package pgsource
