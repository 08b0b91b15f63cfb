CREATE SCHEMA IF NOT EXISTS music;
COMMENT ON SCHEMA music IS 'Apple Music: catalog lists and a person''s library.';

CREATE TABLE music.storefronts (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.storefronts IS 'The countries and regions of Apple Music.';
COMMENT ON COLUMN music.storefronts.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.storefronts.type IS 'The resource type.';
COMMENT ON COLUMN music.storefronts.id IS 'The id, within its type.';
COMMENT ON COLUMN music.storefronts.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.storefronts.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.genres (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.genres IS 'The genres of the source''s storefront.';
COMMENT ON COLUMN music.genres.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.genres.type IS 'The resource type.';
COMMENT ON COLUMN music.genres.id IS 'The id, within its type.';
COMMENT ON COLUMN music.genres.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.genres.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.library_songs (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.library_songs IS 'The songs in the library.';
COMMENT ON COLUMN music.library_songs.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.library_songs.type IS 'The resource type.';
COMMENT ON COLUMN music.library_songs.id IS 'The id, within its type.';
COMMENT ON COLUMN music.library_songs.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.library_songs.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.library_albums (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.library_albums IS 'The albums in the library.';
COMMENT ON COLUMN music.library_albums.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.library_albums.type IS 'The resource type.';
COMMENT ON COLUMN music.library_albums.id IS 'The id, within its type.';
COMMENT ON COLUMN music.library_albums.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.library_albums.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.library_artists (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.library_artists IS 'The artists in the library.';
COMMENT ON COLUMN music.library_artists.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.library_artists.type IS 'The resource type.';
COMMENT ON COLUMN music.library_artists.id IS 'The id, within its type.';
COMMENT ON COLUMN music.library_artists.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.library_artists.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.library_playlists (
    source text COLLATE "C" NOT NULL,
    type text COLLATE "C" NOT NULL,
    id text COLLATE "C" NOT NULL,
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, type, id)
);
COMMENT ON TABLE music.library_playlists IS 'The playlists in the library.';
COMMENT ON COLUMN music.library_playlists.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.library_playlists.type IS 'The resource type.';
COMMENT ON COLUMN music.library_playlists.id IS 'The id, within its type.';
COMMENT ON COLUMN music.library_playlists.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.library_playlists.data IS 'The whole record, as upstream sent it.';

CREATE TABLE music.library_playlist_tracks (
    source text COLLATE "C" NOT NULL,
    playlist_id text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    type text COLLATE "C",
    id text COLLATE "C",
    name text,
    data jsonb NOT NULL,
    PRIMARY KEY (source, playlist_id, position)
);
COMMENT ON TABLE music.library_playlist_tracks IS 'Each playlist''s tracks in order, repeats included.';
COMMENT ON COLUMN music.library_playlist_tracks.source IS 'The source''s name in the config.';
COMMENT ON COLUMN music.library_playlist_tracks.playlist_id IS 'The id in music.library_playlists.';
COMMENT ON COLUMN music.library_playlist_tracks.position IS 'The place in the playlist, from 1.';
COMMENT ON COLUMN music.library_playlist_tracks.type IS 'library-songs or library-music-videos.';
COMMENT ON COLUMN music.library_playlist_tracks.id IS 'The track''s id.';
COMMENT ON COLUMN music.library_playlist_tracks.name IS 'The name, if it has one.';
COMMENT ON COLUMN music.library_playlist_tracks.data IS 'The whole record, as upstream sent it.';
