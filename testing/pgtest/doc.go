// Package pgtest gives tests, benchmarks and the demo a real PostgreSQL.
//
// [Start] takes the first [Route] that works: the server that PGHISTO_TEST_DSN
// names, a container, installed binaries, or downloaded ones. It says which it
// took, and when none works the error gives the reason for each.
//
// A test package calls [Main] once and [New] in each test:
//
//	func TestMain(m *testing.M) { pgtest.Main(m) }
//
//	func TestCount(t *testing.T) {
//		db := pgtest.New(t)
//		db.Exec("CREATE TABLE t AS SELECT generate_series(1, 3)")
//		if n := pgtest.Query[int](db, "SELECT count(*) FROM t"); n != 3 {
//			t.Errorf("got %d rows, want 3", n)
//		}
//	}
//
// A server never outlives the process that started it, however that process
// ends: its container or watchdog holds the far end of a pipe, and cleans up
// when the pipe closes. docs/development/testing.md lists the environment variables.
package pgtest
