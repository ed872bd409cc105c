package pgtest

import (
	"bytes"
	"context"
	"fmt"
	"path"
)

// LogFormat is the file extension of one of the server's log destinations.
type LogFormat string

// CSVLog and JSONLog need logging_collector and log_destination in Options.Settings.
const (
	Stderr  LogFormat = "log"
	CSVLog  LogFormat = "csv"
	JSONLog LogFormat = "json"
)

func (s *Server) logName(format LogFormat) string { return string(s.node) + "." + string(format) }
func (s *Server) logPath(format LogFormat) string { return path.Join(s.host.dir(), s.logName(format)) }

// Log returns a private server's whole log, including everything that
// finished statements have logged. The collector writes in order but late, so
// Log adds one entry of its own and waits for that.
func (s *Server) Log(ctx context.Context, format LogFormat) ([]byte, error) {
	if s.host == nil {
		return nil, errNotOurs
	}
	marker := uniqueName()
	if err := s.exec(ctx, "DO $$BEGIN RAISE LOG '"+marker+"'; END$$"); err != nil {
		return nil, err
	}
	var log []byte
	err := poll(ctx, func() (complete bool, err error) {
		log, err = s.host.readFile(ctx, s.logName(format))
		return bytes.Contains(log, []byte(marker)) && bytes.HasSuffix(log, []byte("\n")), err
	})
	if err != nil {
		return nil, fmt.Errorf("reading the .%s log (do logging_collector and log_destination produce it?): %w", format, err)
	}
	return log, nil
}
