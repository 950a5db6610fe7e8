DELETE FROM rows WHERE file NOT IN (SELECT unnest($files::INTEGER[]));
