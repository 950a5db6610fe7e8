-- A number for each call that depends on its id and the seed alone, on any machine.
SELECT md5_number_lower(concat($seed::VARCHAR, ':', call)) AS key
FROM calls
