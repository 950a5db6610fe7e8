-- Assign each timed row to an incident. `exports` ranks the files, with the newest last.
CREATE TEMP TABLE keyed AS
WITH timed AS NOT MATERIALIZED (
    SELECT rowid AS row, *, hash(round(lat, 5), round(lon, 5)) AS place
    FROM rows
    WHERE time IS NOT NULL AND coalesce(reason, $not_medical) = $not_medical
),
-- Some systems start their ids again each year or day, so one id can be several incidents.
long_running AS (
    SELECT call FROM timed WHERE call IS NOT NULL
    GROUP BY call HAVING max(time) - min(time) > INTERVAL 6 HOUR
),
steps AS MATERIALIZED (
    SELECT row, call, time,
        time - lag(time) OVER earlier > INTERVAL 6 HOUR AS later,
        place <> lag(place) OVER earlier AS elsewhere
    FROM timed SEMI JOIN long_running USING (call)
    WINDOW earlier AS (PARTITION BY call ORDER BY time, row)
),
-- Where ids are hardly ever reused, the same id and place at another time is a corrected time.
reuse AS (SELECT count(*) FILTER (later AND elsewhere) >= 3 AS common FROM steps),
episodes AS (
    SELECT row,
        max(time) FILTER (later AND (elsewhere OR common))
            OVER (PARTITION BY call ORDER BY time, row) AS reused_at
    FROM steps, reuse
)
SELECT row, rank * 1000000 + sheet AS export, reused_at, ambulance, reason,
    CASE WHEN call IS NULL THEN hash(time, place, priority) ELSE hash(call, reused_at) END AS incident,
    CASE WHEN call IS NULL OR lat <> 0 THEN hash(time, place) END AS time_place,
    time, CASE WHEN call IS NOT NULL THEN hash(call) END AS id,
    hash(coalesce(unit, dispatched::VARCHAR), ambulance, reason) AS vehicle,
    time::DATE NOT BETWEEN $first AND $last AS outlying_date
FROM timed JOIN exports USING (file) LEFT JOIN episodes USING (row);
