-- The rows dropped for each reason, with their incidents and those of them that had an ambulance.
WITH incidents AS (
    SELECT fates.reason, count(DISTINCT incident) AS incidents,
        count(DISTINCT incident) FILTER (ambulance) AS with_ambulance
    FROM fates JOIN rows ON row = rows.rowid WHERE fates.reason IS NOT NULL GROUP BY ALL
)
SELECT reason, rows, coalesce(incidents, 0) AS incidents, coalesce(with_ambulance, 0) AS with_ambulance
FROM (SELECT reason, count(*) AS rows FROM rejected GROUP BY ALL) LEFT JOIN incidents USING (reason)
ORDER BY rows DESC, reason;
