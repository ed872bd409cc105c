package feedback_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/pghisto/pghisto/feedback"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func gzipped(text string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write([]byte(text)))
	must(0, w.Close())
	return out.String()
}

func (r reading) ids() (ids []string) {
	for _, record := range r.records {
		ids = append(ids, record.ID.String())
	}
	return ids
}

func TestCompressionAndEncodings(t *testing.T) {
	log := sampleLog(t)
	in := func(e encoding.Encoding) string { return must(e.NewEncoder().String(log)) }
	for name, text := range map[string]string{
		"gzip":           gzipped(log[:1000]) + gzipped(log[1000:]),
		"bzip2":          string(must(os.ReadFile("testdata/postgresql.log.bz2"))),
		"zstd":           string(must(zstd.NewWriter(nil)).EncodeAll([]byte(log), nil)),
		"bom":            "\ufeff" + log,
		"utf-16":         in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"utf-16 no mark": in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"utf-16 in gzip": gzipped(in(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))),
		"utf-32":         in(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"cr":             strings.ReplaceAll(log, "\n", "\r"),
		"no last lf":     strings.TrimSpace(log),
		"copytruncate":   strings.Repeat("\x00", 300_000) + log,
	} {
		t.Run(name, func(t *testing.T) {
			got := drain(t, feedback.NewScanner(iotest.HalfReader(strings.NewReader(text)), "-"))
			got.want(t, slices.Repeat(sampleRecords, 4)...)
			if !slices.Equal(got.ids(), read(t, log).ids()) {
				t.Error("the IDs changed")
			}
		})
	}
}

func TestCodePagesAreNotGuessed(t *testing.T) {
	latin := must(charmap.Windows1252.NewEncoder().String(sampleLog(t)))
	if got := read(t, latin).summary; got.Unusable[feedback.Garbled] != 4 || got.Usable != 12 {
		t.Errorf("got %+v, want only the four records with an umlaut garbled", got)
	}
	for _, name := range []string{"latin1", "WIN1252", "windows-1252", "LATIN9", "iso-8859-15"} {
		scanner := feedback.NewScanner(strings.NewReader(latin), "-")
		must(0, scanner.SetEncoding(name))
		drain(t, scanner).want(t, slices.Repeat(sampleRecords, 4)...)
	}
	for name, known := range map[string]bool{"EUC_JP": true, "EUC_KR": true, "ISO_8859_5": true, "KOI8R": true, "klingon": false} {
		if err := feedback.NewScanner(nil).SetEncoding(name); (err == nil) != known {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// Stored records are matched by ID, so a change here would count old logs again.
func TestIDsAreStable(t *testing.T) {
	if got, want := read(t, sampleLog(t)).ids()[0], "d7f50fb77d01ea3c2c0deaa99535b7a8"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestIDsTellExecutionsApart(t *testing.T) {
	m := sampleMessages(t)[1]
	later := message{"2026-12-20 06:58:19.075 UTC", m.text}
	for name, c := range map[string]struct {
		log        string
		executions int
	}{
		"same millisecond": {m.stderr() + m.stderr(), 2},
		"another time":     {m.stderr() + later.stderr(), 2},
		"no times":         {strings.Repeat("LOG:  "+m.tabbed(), 3), 3},
		"pasted twice":     {strings.Repeat(explained(t)["text"]+"\n", 2), 2},
		"concatenated":     {strings.Repeat(m.stderr()+later.stderr(), 2), 2},
	} {
		if ids := slices.Compact(slices.Sorted(slices.Values(read(t, c.log).ids()))); len(ids) != 2*c.executions {
			t.Errorf("%s: %d distinct IDs, want %d", name, len(ids), 2*c.executions)
		}
	}
}

// A log that is read while it grows must never give a record that the whole log does not.
func TestCutAtEveryByte(t *testing.T) {
	for _, name := range []string{"stderr", "csvlog", "jsonlog", "rsyslog", "docker"} {
		for i, m := range sampleMessages(t) {
			text := logFormats[name](m)
			whole := map[feedback.ID]string{}
			for _, r := range read(t, text).records {
				whole[r.ID] = describe(r)
			}
			step := 1
			if isText, isFirstQuery := i < 4, i%4 == 0; name != "stderr" || !isText && !isFirstQuery {
				step = 23 // the plans' parsers see every cut in the other cases
			}
			for end := 0; end < len(text); end += step {
				for _, r := range read(t, text[:end]).records {
					if r.Usable() && describe(r) != whole[r.ID] {
						t.Fatalf("%s cut after %q gives %s", name, text[max(0, end-80):end], describe(r))
					}
				}
			}
		}
	}
}

func TestBadEntriesAreCountedAndTheRestIsRead(t *testing.T) {
	messages := sampleMessages(t)
	good := messages[0].stderr()
	cutCSV := csvlog(messages[0], "")[:200] + "\n"
	scan := "  ->  Seq Scan on t  (cost=0.00..1.00 rows=1 width=4) (actual rows=1 loops=1)\n"
	entry := func(plan string) string { return message{messages[0].time, "duration: 1 ms  plan:\n" + plan}.stderr() }
	for name, c := range map[string]struct{ bad, problem string }{
		"cut json":    {messages[4].stderr()[:300] + "\n", "the plan is cut short"},
		"cut jsonlog": {jsonlog(messages[0], "")[:200] + "\n", "the entry is cut short"},
		"bad json":    {entry(`{"Plan": {"Node Type" "x"}}`), "invalid JSON on line 1"},
		"bad count":   {entry(`{"Plan": {"Node Type": "x", "Actual Rows": NaN}}`), `"NaN" is not a number of rows`},
		"no plan":     {entry("Query Text: select"), "holds no plan"},
		"no node":     {entry("Query\u00a0Text: select\n" + scan[6:]), "which is no node"},
		"deep":        {entry(`{"Plan": ` + strings.Repeat(`{"Plans": [`, 100_000)), "deeper than 500 levels"},
		"wide":        {entry("Append  (cost=0.00..1.00 rows=1 width=4)\n" + strings.Repeat(scan, 50_000)), "more than 50000 nodes"},
		"long line":   {entry("Query Text: " + strings.Repeat("x", 17<<20)), "larger than 16 MB"},
		"many lines":  {entry("Query Text: " + strings.Repeat(strings.Repeat("x", 1023)+"\n", 17<<10)), "larger than 16 MB"},
	} {
		t.Run(name, func(t *testing.T) {
			got := read(t, good+c.bad+good)
			if len(got.problems) != 1 || !strings.HasPrefix(got.problems[0], "stdin:7: ") || !strings.Contains(got.problems[0], c.problem) {
				t.Errorf("problems are %q, want %q on line 7", got.problems, c.problem)
			}
			if wantLine := 7 + strings.Count(c.bad, "\n"); got.summary.Usable != 2 || got.records[1].Line != wantLine {
				t.Errorf("got %q, want two usable records, the second on line %d", got.described(), wantLine)
			}
		})
	}
	read(t, cutCSV+csvlog(messages[0], "")).want(t, sampleRecords[0], "stdin:1: the entry is cut short")
}

func TestTooManyPlansOnOneLine(t *testing.T) {
	got := read(t, "["+strings.Repeat(`{"Plan":{"Node Type":"Result"}},`, 100_005)+"\n"+sampleMessages(t)[0].stderr())
	got.want(t, sampleRecords[0], "stdin:1: the line holds more than 100000 plans; the rest of it is skipped")
}

func TestDamagedAndUnreadableFiles(t *testing.T) {
	compressed := gzipped(sampleLog(t))
	got := read(t, compressed[:len(compressed)/2])
	if got.summary.Usable == 0 || len(got.problems) != 1 || !strings.Contains(got.problems[0], "damaged or incomplete") {
		t.Errorf("half a gzip file gives %q", got.described())
	}
	read(t, compressed[:11]).want(t, "stdin: the file is damaged or incomplete from here on: unexpected EOF")
	read(t, "\xfd7zXZ\x00").want(t, "stdin: xz is not read directly: pipe it through xzcat")
	read(t, gzipped(gzipped(gzipped(gzipped("x"))))).want(t, "stdin: compressed more than 3 times over")
}

func TestFolders(t *testing.T) {
	dir, messages := t.TempDir(), sampleMessages(t)
	for name, text := range map[string]string{
		"b.log": messages[0].stderr(), "a/old.gz": gzipped(messages[3].stderr()), ".git/x": messages[2].stderr(), "c.zip": "PK\x03\x04",
	} {
		must(0, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		must(0, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	drain(t, feedback.NewScanner(nil, dir)).
		want(t, sampleRecords[4], sampleRecords[0], filepath.Join(dir, "c.zip")+": this is a zip archive: unpack it and name the folder")

	scanner := feedback.NewScanner(nil, dir, filepath.Join(dir, "missing"))
	if scanner.Scan() || !errors.Is(scanner.Err(), fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", scanner.Err())
	}
}

func TestAdvice(t *testing.T) {
	const scan = "Seq Scan on t  (cost=0.00..1.00 rows=1 width=4)"
	for text, want := range map[string]string{
		"LOG:  checkpoint starting\n":                                        "session_preload_libraries",
		"LOG:  duration: 1 ms  plan:\n\t" + scan + "\n\t  Filter: (a = 1)\n": "log_analyze",
		"":                                  "empty",
		scan + "\n  Filter: (a = 1)\n":      "no actual row counts",
		scan + " (actual rows=1 loops=1)\n": "no plan scans a table with a condition",
		scan + " (actual rows=1 loops=1)\n  Filter: (a = $1)\n":  "log_parameter_max_length",
		scan + " (actual rows=1 loops=1)\n  Filter: (a ~ 'x')\n": "most often: clause cannot be modelled",
	} {
		got := read(t, text).summary.Advice()
		if !strings.Contains(got, want) || strings.Contains(got, "session_preload_libraries") != strings.HasPrefix(text, "LOG") {
			t.Errorf("%q gives %q, want %q in it", text, got, want)
		}
	}
	if got := read(t, sampleLog(t)).summary.Advice(); got != "" {
		t.Errorf("a good log gives %q", got)
	}
}

func TestPublicPlans(t *testing.T) {
	const root = "../../shared/plans"
	if _, err := os.Stat(root); err != nil {
		t.Skip("no public plans at", root)
	}
	files, refused := 0, 0
	must(0, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == "LICENSE" || entry.Name() == "SOURCES.md" {
			return err
		}
		got := drain(t, feedback.NewScanner(nil, path))
		switch files++; {
		case len(got.problems) > 0:
			refused++
			t.Log(got.problems)
		case (got.summary.Plans == 0) != strings.Contains(path, "without-plans"):
			t.Errorf("%s has %d plans", path, got.summary.Plans)
		}
		return nil
	}))
	t.Logf("%d files, %d refused", files, refused)
	if refused > files/50 {
		t.Errorf("%d of %d files were refused", refused, files)
	}
}
