-- Find each time and place that is in several exports. If real ids tell its calls apart, they are
-- kept, and reported as suspected duplicates.
CREATE TEMP TABLE shared_time_places AS
WITH shared AS MATERIALIZED (
    SELECT time_place, max(export) AS newest, min(incident) <> max(incident) AS several
    FROM keyed WHERE time_place IS NOT NULL AND (SELECT min(export) < max(export) FROM keyed)
    GROUP BY time_place HAVING min(export) < max(export)
),
-- Ids that mostly stand for another time in another export are only row numbers.
shared_ids AS (
    SELECT id, arg_min(time, (export, time)) <> arg_min(time, (-export, time)) AS moved
    FROM keyed WHERE id IS NOT NULL AND EXISTS (FROM shared WHERE several)
    GROUP BY id HAVING min(export) < max(export)
),
numbered AS (
    SELECT export FROM keyed JOIN shared_ids USING (id)
    GROUP BY export HAVING count(*) >= 3 AND avg(moved::INTEGER) > 0.5
)
SELECT time_place, newest,
    several AND NOT bool_or(id IS NULL OR export IN (FROM numbered)) AS suspected_duplicate
FROM keyed JOIN shared USING (time_place) GROUP BY time_place, newest, several;

-- Give each timed row the reason why it is dropped, or null if it is used.
CREATE TEMP TABLE outcomes AS
WITH incidents AS MATERIALIZED (
    SELECT incident, max(export) AS newest FROM keyed
    WHERE (SELECT min(export) < max(export) FROM keyed)
    GROUP BY incident HAVING min(export) < max(export)
),
-- The same time and place in two exports is one call, unless true ids tell two apart.
same_calls AS (FROM shared_time_places WHERE NOT suspected_duplicate),
-- With no id, or ids that are row numbers, a corrected position leaves only the time to go
-- by. That is trusted only for an export that a newer one is seen to overlap, and not for, say, the
-- log of another district.
overlapped AS (
    SELECT DISTINCT export
    FROM keyed JOIN same_calls USING (time_place) LEFT JOIN incidents USING (incident)
    WHERE export < same_calls.newest AND (id IS NULL OR export = coalesce(incidents.newest, export))
),
repeated_times AS (
    SELECT time, max(export) AS newest FROM keyed WHERE EXISTS (FROM overlapped)
    GROUP BY time HAVING min(export) < max(export)
),
repeats AS (
    SELECT export, incident, vehicle, max(row) AS latest FROM keyed GROUP BY ALL HAVING count(*) > 1
),
checked AS MATERIALIZED (
    SELECT row, incident, reused_at, ambulance,
        CASE
            WHEN export < incidents.newest OR export < same_calls.newest
                OR (export < repeated_times.newest AND export IN (FROM overlapped))
                THEN 'also in a newer export'
            WHEN reason IS NOT NULL THEN reason
            WHEN row < latest THEN 'duplicate'
            WHEN outlying_date THEN 'date far from the rest'
        END AS reason
    FROM keyed
    LEFT JOIN incidents USING (incident)
    LEFT JOIN same_calls USING (time_place)
    LEFT JOIN repeated_times USING (time)
    LEFT JOIN repeats USING (export, incident, vehicle)
),
unserved AS (
    SELECT incident, true AS unserved FROM checked WHERE reason IS NULL
    GROUP BY incident HAVING NOT bool_or(ambulance)
)
SELECT row, incident, reused_at,
    CASE
        WHEN reason IS NOT NULL THEN reason
        WHEN unserved THEN 'no ambulance sent'
        WHEN NOT ambulance THEN 'not an ambulance'
    END AS reason
FROM checked LEFT JOIN unserved USING (incident);

DROP TABLE keyed;

CREATE OR REPLACE TABLE rejected AS
SELECT trim(name || ' ' || part) AS file, line, coalesce(outcomes.reason, rows.reason) AS reason, call, value
FROM rows JOIN exports USING (file) LEFT JOIN (FROM outcomes WHERE reason IS NOT NULL) outcomes ON row = rows.rowid
WHERE coalesce(outcomes.reason, rows.reason) IS NOT NULL
ORDER BY name, sheet, line;
