-- The name of the run of pghisto tune that applied it. What bears one name is reverted as one.
ALTER TABLE pghisto.installs ADD tuning text CHECK (tuning ~ '^[a-z0-9]{1,32}$');
GRANT UPDATE (tuning) ON pghisto.installs TO PUBLIC;
