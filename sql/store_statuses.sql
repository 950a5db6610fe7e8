-- Join the status changes of each incident and unit into one row, across exports. The temporary
-- table hides the stored one of the same name from the queries that follow.
CREATE TEMP TABLE rows AS
WITH ranked AS NOT MATERIALIZED (
    SELECT rows.*, rank, rows.rowid AS row,
        call IS NOT NULL AND time IS NOT NULL AND coalesce(reason, $not_medical) = $not_medical AS usable
    FROM rows JOIN exports USING (file)
),
-- An id that comes again after half a day with no rows is another incident.
steps AS (
    SELECT *, time - lag(time) OVER (PARTITION BY call ORDER BY time, row) > INTERVAL 12 HOUR AS anew
    FROM ranked WHERE usable
),
changes AS MATERIALIZED (
    SELECT *, count(*) FILTER (anew) OVER (PARTITION BY call ORDER BY time, row) AS episode FROM steps
),
-- A later row may give the vehicle's position, which is the scene's only on arrival.
incidents AS (
    SELECT call, episode, min(time) AS time, count(unit) AS unit_rows,
        first({'file': file, 'sheet': sheet, 'part': part, 'line': line} ORDER BY time, row) AS origin,
        first({'reason': reason, 'value': value} ORDER BY value IS NULL, time, row) AS kind,
        first(priority ORDER BY priority IS NULL, time, row) AS priority,
        first({'lat': lat, 'lon': lon} ORDER BY coalesce(lat * lon, 0) = 0, on_scene IS NULL, time, row) AS place,
        min(area) AS area, min(hospital) FILTER (unit IS NULL) AS hospital,
        min(clear) FILTER (unit IS NULL) AS clear
    FROM changes GROUP BY call, episode
),
units AS (
    SELECT call, episode, unit,
        arg_min(dispatched, (-rank, dispatched)) AS dispatched,
        arg_min(en_route, (-rank, en_route)) AS en_route,
        arg_min(on_scene, (-rank, on_scene)) AS on_scene,
        arg_min(left_scene, (-rank, left_scene)) AS left_scene,
        arg_min(at_hospital, (-rank, at_hospital)) AS at_hospital,
        arg_min(clear, (-rank, clear)) AS clear,
        min(base) AS base, bool_or(ambulance) AS ambulance, bool_or(advanced) AS advanced,
        min(hospital) AS hospital
    FROM changes GROUP BY call, episode, unit
)
SELECT unnest(origin), kind.reason AS reason,
    CASE WHEN kind.reason IS NOT NULL THEN kind.value END AS value,
    call, priority, place.lat AS lat, place.lon AS lon, time, dispatched, en_route, on_scene,
    left_scene, at_hospital, coalesce(units.clear, incidents.clear) AS clear,
    NULL::DOUBLE AS response, NULL::DOUBLE AS travel, NULL::DOUBLE AS busy,
    unit, base, ambulance, advanced, area, coalesce(units.hospital, incidents.hospital) AS hospital
FROM units JOIN incidents USING (call, episode)
WHERE unit IS NOT NULL OR unit_rows = 0
UNION ALL BY NAME
SELECT file, sheet, part, line, coalesce(reason, 'no incident id') AS reason, value, call
FROM ranked WHERE NOT usable
ORDER BY file, sheet, line, unit;
