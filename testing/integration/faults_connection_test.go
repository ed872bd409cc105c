package integration

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// breakEachStep runs a command with its connection broken at the first request,
// then the second, and so on up to the commit of its change, which alone may change the state.
func breakEachStep(t *testing.T, db *pgtest.DB, args ...string) {
	t.Helper()
	c, before := newCutter(t, db), wholeState(db)
	for step := 1; ; step++ {
		p := command(t, c.dsn, args...)
		started := make(chan struct{})
		f, killed := fault{delivered: true}, step%3 == 0
		if killed {
			f.before = func() { <-started; _ = p.Process.Kill() }
		}
		c.breakAt(step, f)
		p.start()
		close(started)
		r := p.wait()
		awaitNoBackend(t, db)
		request, changed := c.brokeAt(), wholeState(db) != before
		switch {
		case request == "":
			t.Fatalf("%q ran to its end in %d steps and changed nothing\n%s", args, step, r.stderr)
		case changed && request != "Q commit":
			t.Fatalf("%q, broken at step %d (%s), changed the state", args, step, request)
		case killed:
		case changed:
			r.wantFailure(t, 1, "all or none of the change was made", "pghisto status")
		case r.code != 1 || !strings.Contains(r.stderr, "the connection was lost and nothing was changed") && !strings.Contains(r.stderr, "cannot connect"):
			t.Errorf("%q, broken at step %d (%s): exit %d\n%s", args, step, request, r.code, r.stderr)
		}
		if changed {
			t.Logf("%q: %d steps", args, step)
			return
		}
	}
}

func TestBreakAtEachStepLeavesTheOldStateOrTheNew(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	// Its size changes too, so that there are more things to keep together.
	db.Exec("DELETE FROM t WHERE k = 0")
	publishCounts(db)
	original := plannerState(db)

	breakEachStep(t, db, "analyze", "t.a", "--apply", "--pin")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "pinned"})
	applied := wholeState(db)

	breakEachStep(t, db, "revert", "t.a")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "stored"})
	wantUnchanged(t, original, plannerState(db))

	breakEachStep(t, db, "apply", "t.a", "--pin")
	wantStandings(t, db.DSN, 0, map[string]string{"public.t.a": "pinned"})
	pghisto(t, db.DSN, "uninstall")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	wantUnchanged(t, applied, wholeState(db))
}

func TestCommitThatNeverArrivesChangesNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	c, before := newCutter(t, db), wholeState(db)
	c.breakAt(1, fault{query: "commit"})
	try(t, c.dsn, "uninstall").wantFailure(t, 1, "all or none of the change was made")
	awaitNoBackend(t, db)
	wantUnchanged(t, before, wholeState(db))
}

func TestInterruptLeavesNoBackend(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	db.Exec("CREATE VIEW slow AS SELECT a FROM t, pg_sleep(600)")
	pghisto(t, db.DSN, "analyze", "t.a")
	before := wholeState(db)
	// The first partition is done by the time that the second has to be waited for.
	h := holding(t, db, "LOCK t_1 IN SHARE UPDATE EXCLUSIVE MODE")
	for event, args := range map[string][]string{"PgSleep": {"analyze", "slow.a"}, "relation": {"apply", "t.a", "--pin"}} {
		p := command(t, db.DSN, append(args, "--lock-timeout", "10m")...).start()
		awaitTrue(t, db, fmt.Sprintf("SELECT count(*) > 0 %s AND wait_event = '%s'", ourBackends, event))
		if err := p.Process.Signal(os.Interrupt); err != nil {
			t.Fatal(err)
		}
		p.wait().wantFailure(t, 1, "interrupted", "nothing was changed")
		awaitNoBackend(t, db)
	}
	h.run("ROLLBACK")
	wantUnchanged(t, before, wholeState(db))
}

func TestTerminatedBackendChangesNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	before := wholeState(db)
	holding(t, db, "LOCK t_1 IN SHARE UPDATE EXCLUSIVE MODE")
	p := command(t, db.DSN, "analyze", "t.a", "--apply", "--lock-timeout", "10m").start()
	awaitLockWaits(t, db, 1)
	db.Exec("SELECT pg_terminate_backend(pid) " + ourBackends)
	p.wait().wantFailure(t, 1, "the connection was lost and nothing was changed")
	wantUnchanged(t, before, wholeState(db))
}

func TestHeldLockNamesItsHolder(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedPartitions(db, "t")
	lopsidedTable(db, "t_other")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply")
	before := wholeState(db)
	bystander := holding(t, db, "LOCK t_other")
	for _, c := range []struct{ lock, command, mode string }{
		{"LOCK t_1", "analyze t.a", "AccessExclusiveLock on public.t_1"},
		{"LOCK t_1 IN SHARE MODE", "analyze t.a --apply", "ShareLock on public.t_1"},
		{"LOCK t_1 IN SHARE UPDATE EXCLUSIVE MODE", "apply t.a --pin", "ShareUpdateExclusiveLock on public.t_1"},
		{"LOCK t_0 IN SHARE MODE", "revert t", "ShareLock on public.t_0"},
		{"SELECT pg_advisory_xact_lock(x'68697374'::int, 't'::regclass::int)", "revert t", "pghisto's lock on public.t"},
	} {
		h := holding(t, db, "SET LOCAL application_name = migration; "+c.lock)
		r := try(t, db.DSN, append(strings.Fields(c.command), "--lock-timeout", "50ms")...)
		r.wantFailure(t, 1, fmt.Sprintf("session %d (", h.PgConn().PID()), "migration", "holds "+c.mode, "nothing was changed", "--lock-timeout")
		if strings.Contains(r.stderr, fmt.Sprintf("session %d ", bystander.PgConn().PID())) {
			t.Errorf("%s blames a session that locks another table: %s", c.command, r.stderr)
		}
		h.run("ROLLBACK")
	}
	bystander.run("ROLLBACK")
	reader := holding(t, db, "TABLE pghisto.histograms")
	try(t, db.DSN, "uninstall", "--lock-timeout", "50ms").wantFailure(t, 1, fmt.Sprintf("session %d (", reader.PgConn().PID()))
	wantUnchanged(t, before, wholeState(db))
}

func TestOpenWritersDoNotBlockApply(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	holding(t, db, "UPDATE t SET a = a + 1")
	pghisto(t, db.DSN, "analyze", "t.a", "--apply", "--pin")
	pghisto(t, db.DSN, "revert", "t.a")
}

func TestWrongNameAmongRightOnesChangesNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	lopsidedTable(db, "t")
	before := wholeState(db)
	try(t, db.DSN, "analyze", "t.a", "t.c", "--apply").wantFailure(t, 1, "column c of public.t does not exist", "k, a, b")
	try(t, db.DSN, "analyze", "t.a", `"T".a`, "--apply").wantFailure(t, 1, `table "T" does not exist`, "did you mean public.t?")
	wantUnchanged(t, before, wholeState(db))

	pghisto(t, db.DSN, "analyze", "t.a")
	before = wholeState(db)
	try(t, db.DSN, "apply", "t.a", "t.b").wantFailure(t, 1, "no histogram is stored for public.t.b")
	wantUnchanged(t, before, wholeState(db))
}

// closedPort returns an address on loopback at which nothing listens.
func closedPort(t *testing.T) net.Addr {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr()
}

func TestFailureToConnectNeverPrintsThePassword(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const secret, invalid = "s3cr3t", "the connection settings are not valid"
	closed := closedPort(t).String()
	host, port, _ := net.SplitHostPort(closed)
	unreachable := "cannot connect to PostgreSQL at " + host + " port " + port
	for dsn, message := range map[string]string{
		"postgres://me:s3cr3t@" + closed + "/app":                      unreachable,
		"postgres://me@" + closed + "/app?password=s3cr3t&user=me@org": unreachable,
		"password=s3cr3t":                                       unreachable,
		"password=s3cr3t sslmode=maybe":                         invalid,
		"password='s3cr3t":                                      invalid,
		"password=my s3cr3t dbname=app":                         invalid,
		"postgres://me:s3cr3t%zz@" + closed + "/app":            invalid,
		"postgres://" + closed + "/s3cr3t@" + closed + "/app":   invalid,
		"me:s3cr3t@" + closed + "/app":                          invalid,
		newCutter(t, db).dsn + " user=nobody_x password=s3cr3t": "cannot connect to PostgreSQL",
	} {
		p := command(t, dsn, "status")
		p.Env = append(os.Environ(), "PGHOST="+host, "PGPORT="+port)
		r := p.start().wait()
		r.wantFailure(t, 1, message)
		if strings.Contains(r.stdout+r.stderr, secret) {
			t.Errorf("%s: the password is in %s", dsn, r.stderr)
		}
	}
}
