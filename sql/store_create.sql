-- This holds every row of every export, typed but not yet merged. Times are UTC.
CREATE TABLE rows (
    file INTEGER, sheet INTEGER, part VARCHAR, line BIGINT,
    reason VARCHAR, -- why the row cannot be used, where the row alone shows it
    value VARCHAR,  -- the cell behind that reason; for a status change, any call type
    call VARCHAR, priority INTEGER, lat DOUBLE, lon DOUBLE,
    time TIMESTAMP, dispatched TIMESTAMP, en_route TIMESTAMP, on_scene TIMESTAMP,
    left_scene TIMESTAMP, at_hospital TIMESTAMP, clear TIMESTAMP,
    response DOUBLE, travel DOUBLE, busy DOUBLE,
    unit VARCHAR, base VARCHAR, ambulance BOOLEAN, advanced BOOLEAN,
    area VARCHAR, hospital VARCHAR
);

CREATE MACRO minutes(a, b) AS (epoch_us(b) - epoch_us(a)) / 6e7;
