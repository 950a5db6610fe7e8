-- Find the $feasible nearest stations of each position. Both tables hold points on the unit sphere,
-- where the chord orders stations as the great circle does. The lower station wins a tie.
SELECT
    positions.position,
    min_by(
        stations.station,
        sqrt(
            (positions.x - stations.x) * (positions.x - stations.x)
            + (positions.y - stations.y) * (positions.y - stations.y)
            + (positions.z - stations.z) * (positions.z - stations.z)
        ) + stations.station * 1e-15,
        $feasible
    ) AS stations
FROM positions CROSS JOIN stations
GROUP BY positions.position
ORDER BY positions.position
