// Package pgsource reads PostgreSQL: connections, names, catalogs, scans and
// the change stream. It writes nothing.
//
// All work happens inside [Conn.Read], [Conn.Inspect] or [Conn.Write], which fix
// the settings that results depend on for that transaction alone. Nothing is kept
// in the session, so a pooler in transaction mode is fine.
package pgsource
