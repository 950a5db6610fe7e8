-- Count the rows dropped for each reason, their incidents, and those that had an ambulance.
WITH incidents AS (
    SELECT outcomes.reason, count(DISTINCT incident) AS incidents,
        count(DISTINCT incident) FILTER (ambulance) AS with_ambulance
    FROM outcomes JOIN rows ON row = rows.rowid WHERE outcomes.reason IS NOT NULL GROUP BY ALL
)
SELECT reason, rows, coalesce(incidents, 0) AS incidents, coalesce(with_ambulance, 0) AS with_ambulance
FROM (SELECT reason, count(*) AS rows FROM rejected GROUP BY ALL) LEFT JOIN incidents USING (reason)
ORDER BY rows DESC, reason;
