-- What the table looked like from outside when it was read, by which status tells that it has changed.
ALTER TABLE pghisto.versions ADD footprint json;

-- The growth that the user gave, or NULL where it is learned.
ALTER TABLE pghisto.installs ADD growth real CHECK (growth BETWEEN 0 AND 1);
GRANT UPDATE (growth) ON pghisto.installs TO PUBLIC;
