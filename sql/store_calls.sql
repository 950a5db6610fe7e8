-- Give each incident one row, with the times of the first ambulance to arrive. The minutes are
-- checked later.
WITH used AS NOT MATERIALIZED (
    SELECT rows.*, row, incident, reused_at
    FROM rows JOIN outcomes ON row = rows.rowid WHERE outcomes.reason IS NULL
),
several AS MATERIALIZED (
    SELECT incident, count(*) AS ambulances, sum(advanced::INTEGER) AS als,
        min(time) AS time, min(priority) AS priority, min(area) AS area, min(hospital) AS hospital,
        first(row ORDER BY on_scene, response, dispatched, unit, row) AS first_row,
        first({'lat': lat, 'lon': lon} ORDER BY coalesce(lat * lon, 0) = 0, time, unit, row) AS place
    FROM used SEMI JOIN (
        SELECT incident FROM outcomes WHERE reason IS NULL GROUP BY incident HAVING count(*) > 1
    ) USING (incident)
    GROUP BY incident
)
SELECT
    CASE
        WHEN call IS NULL THEN strftime(used.time, '%Y%m%d-%H%M%S-') || left(md5(
            concat_ws(' ', used.time, round(lat, 5), round(lon, 5), used.priority)
        ), 8)
        WHEN reused_at IS NULL THEN call
        ELSE call || strftime(reused_at, '@%Y%m%d-%H%M')
    END AS call,
    coalesce(several.time, used.time) AS received,
    coalesce(several.priority, used.priority) AS priority,
    coalesce(place.lat, lat) AS lat,
    coalesce(place.lon, lon) AS lon,
    minutes(received, dispatched) AS handling_min,
    minutes(dispatched, en_route) AS turnout_min,
    coalesce(minutes(en_route, on_scene), travel) AS travel_min,
    coalesce(minutes(received, on_scene), response) AS response_min,
    minutes(on_scene, left_scene) AS scene_min,
    minutes(left_scene, at_hospital) AS transport_min,
    minutes(at_hospital, clear) AS handover_min,
    coalesce(
        minutes(on_scene, clear), coalesce(minutes(received, clear), handling_min + busy) - response_min
    ) AS service_min,
    coalesce(minutes(dispatched, clear), busy) AS busy_min,
    coalesce(left_scene, at_hospital) IS NOT NULL AS left_scene_seen,
    at_hospital IS NOT NULL AS hospital_seen,
    unit,
    base,
    coalesce(ambulances, 1)::BIGINT AS ambulances,
    coalesce(als, advanced::INTEGER)::BIGINT AS als,
    coalesce(used.area, several.area) AS area,
    coalesce(used.hospital, several.hospital) AS hospital,
    incident,
    row
FROM used LEFT JOIN several USING (incident)
WHERE row = coalesce(first_row, row)
ORDER BY received, 1;
