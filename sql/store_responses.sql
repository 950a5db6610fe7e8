-- Select the rows that may be of a further unit, which leaves out the calls that had one row.
WITH shared AS (SELECT incident FROM outcomes WHERE reason IS NULL GROUP BY incident HAVING count(*) > 1),
further AS (
    FROM outcomes SEMI JOIN shared USING (incident) WHERE reason IS NULL
    UNION ALL
    FROM outcomes WHERE reason = 'not an ambulance'
),
-- Where the log has no unit types, an ambulance is a unit that also goes to medical calls.
elsewhere AS (
    SELECT outcomes.* FROM outcomes JOIN rows ON row = rows.rowid
    WHERE outcomes.reason = $not_medical AND ambulance AND time::DATE BETWEEN $first AND $last
        AND ($typed OR unit IN (SELECT unit FROM rows WHERE reason IS NULL))
    QUALIFY row = max(row) OVER (PARTITION BY incident, coalesce(unit, dispatched::VARCHAR))
)
SELECT row, incident, time, unit, base, lat, lon,
    ambulance, advanced, dispatched, en_route, on_scene, clear, response, busy
FROM (FROM further UNION ALL FROM elsewhere) JOIN rows ON row = rows.rowid;
