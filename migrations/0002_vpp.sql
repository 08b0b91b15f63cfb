-- Apple's Apps and Books data. A key column that may be NULL is indexed through coalesce, which is
-- also how the store compares it.

CREATE SCHEMA IF NOT EXISTS vpp;
COMMENT ON SCHEMA vpp IS 'Apple Apps and Books (VPP): licences, and who holds them.';

CREATE TABLE vpp.assets (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    pricing_param text COLLATE "C",
    product_type text,
    assigned_count bigint,
    available_count bigint,
    retired_count bigint,
    total_count bigint,
    unlimited boolean NOT NULL DEFAULT false,
    device_assignable boolean,
    revocable boolean,
    supported_platforms text[],
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX assets_key ON vpp.assets (source, adam_id, coalesce(pricing_param, ''));
COMMENT ON TABLE vpp.assets IS 'The apps and books that a location has licences for.';
COMMENT ON COLUMN vpp.assets.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.assets.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.assets.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.assets.product_type IS 'App or Book.';
COMMENT ON COLUMN vpp.assets.assigned_count IS 'Licences in use.';
COMMENT ON COLUMN vpp.assets.available_count IS 'Licences free. Means nothing when unlimited.';
COMMENT ON COLUMN vpp.assets.retired_count IS 'Licences retired.';
COMMENT ON COLUMN vpp.assets.total_count IS 'Licences owned. Apple gives 2147483647 when unlimited; vpp.license_usage gives NULL.';
COMMENT ON COLUMN vpp.assets.unlimited IS 'Free content without a fixed inventory.';
COMMENT ON COLUMN vpp.assets.device_assignable IS 'Whether a device can hold a licence.';
COMMENT ON COLUMN vpp.assets.revocable IS 'Whether a licence can be taken back.';
COMMENT ON COLUMN vpp.assets.supported_platforms IS 'Such as iOS and macOS.';
COMMENT ON COLUMN vpp.assets.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.assignments (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    pricing_param text COLLATE "C",
    serial_number text COLLATE "C",
    client_user_id text COLLATE "C",
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX assignments_key ON vpp.assignments
    (source, adam_id, coalesce(serial_number, ''), coalesce(client_user_id, ''), coalesce(pricing_param, ''));
CREATE INDEX assignments_by_app ON vpp.assignments (adam_id);
CREATE INDEX assignments_by_device ON vpp.assignments (serial_number) WHERE serial_number IS NOT NULL;
CREATE INDEX assignments_by_user ON vpp.assignments (client_user_id) WHERE client_user_id IS NOT NULL;
COMMENT ON TABLE vpp.assignments IS 'Which device or user holds which licence.';
COMMENT ON COLUMN vpp.assignments.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.assignments.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.assignments.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.assignments.serial_number IS 'The device that holds it. NULL if a user does.';
COMMENT ON COLUMN vpp.assignments.client_user_id IS 'The user who holds it. NULL if a device does.';
COMMENT ON COLUMN vpp.assignments.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.users (
    source text COLLATE "C" NOT NULL,
    client_user_id text COLLATE "C",
    slot text COLLATE "C" NOT NULL DEFAULT 'active',
    occurrence bigint NOT NULL DEFAULT 1,
    status text,
    email text,
    id_hash text,
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX users_key ON vpp.users (source, coalesce(client_user_id, ''), slot, occurrence);
CREATE INDEX users_by_id ON vpp.users (client_user_id);
COMMENT ON TABLE vpp.users IS 'All users, retired ones included. One client_user_id can have several rows: join on vpp.current_users instead.';
COMMENT ON COLUMN vpp.users.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.users.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.users.slot IS 'Tells an id''s rows apart: active, or else the status and id_hash.';
COMMENT ON COLUMN vpp.users.occurrence IS 'Counts from 1 where Apple lists a slot more than once.';
COMMENT ON COLUMN vpp.users.status IS 'Registered, Associated, Retired, Deleted, or whatever Apple adds.';
COMMENT ON COLUMN vpp.users.email IS 'The user''s address, if Apple has one.';
COMMENT ON COLUMN vpp.users.id_hash IS 'A hash of the user''s Apple Account, once one was linked.';
COMMENT ON COLUMN vpp.users.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.subscriptions (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    parent_adam_id text COLLATE "C",
    status text,
    period_end_date date,
    assigned_renewing bigint,
    assigned_expiring bigint,
    available_renewing bigint,
    available_expiring bigint,
    total_renewing bigint,
    total_expiring bigint,
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX subscriptions_key ON vpp.subscriptions (source, adam_id, coalesce(parent_adam_id, ''));
COMMENT ON TABLE vpp.subscriptions IS 'Subscriptions and their seats. Former ones can stay listed with all counts at zero.';
COMMENT ON COLUMN vpp.subscriptions.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.subscriptions.adam_id IS 'The subscription''s id in Apple''s store.';
COMMENT ON COLUMN vpp.subscriptions.parent_adam_id IS 'The app that sells it, if Apple says.';
COMMENT ON COLUMN vpp.subscriptions.status IS 'ACTIVE, INACTIVE or PAUSED.';
COMMENT ON COLUMN vpp.subscriptions.period_end_date IS 'The last day of the current period.';
COMMENT ON COLUMN vpp.subscriptions.assigned_renewing IS 'Seats in use that renew.';
COMMENT ON COLUMN vpp.subscriptions.assigned_expiring IS 'Seats in use that end with the period.';
COMMENT ON COLUMN vpp.subscriptions.available_renewing IS 'Free seats that renew.';
COMMENT ON COLUMN vpp.subscriptions.available_expiring IS 'Free seats that end with the period.';
COMMENT ON COLUMN vpp.subscriptions.total_renewing IS 'Seats owned that renew.';
COMMENT ON COLUMN vpp.subscriptions.total_expiring IS 'Seats owned that end with the period.';
COMMENT ON COLUMN vpp.subscriptions.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.subscription_assignments (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    client_user_id text COLLATE "C",
    renewing boolean,
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX subscription_assignments_key ON vpp.subscription_assignments
    (source, adam_id, coalesce(client_user_id, ''));
COMMENT ON TABLE vpp.subscription_assignments IS 'Which user has a seat of which subscription.';
COMMENT ON COLUMN vpp.subscription_assignments.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.subscription_assignments.adam_id IS 'The subscription''s id in Apple''s store.';
COMMENT ON COLUMN vpp.subscription_assignments.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.subscription_assignments.renewing IS 'False if the seat ends with the period.';
COMMENT ON COLUMN vpp.subscription_assignments.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.subscription_admins (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    client_user_id text COLLATE "C",
    id_hash text,
    extra jsonb NOT NULL DEFAULT '{}'
);
CREATE UNIQUE INDEX subscription_admins_key ON vpp.subscription_admins
    (source, adam_id, coalesce(client_user_id, ''));
COMMENT ON TABLE vpp.subscription_admins IS 'Which user administers which subscription.';
COMMENT ON COLUMN vpp.subscription_admins.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.subscription_admins.adam_id IS 'The subscription''s id in Apple''s store.';
COMMENT ON COLUMN vpp.subscription_admins.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.subscription_admins.id_hash IS 'A hash of the user''s Apple Account, once one was linked.';
COMMENT ON COLUMN vpp.subscription_admins.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.apps (
    source text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    name text,
    bundle_id text,
    kind text,
    publisher text,
    version text,
    icon_url text,
    extra jsonb NOT NULL DEFAULT '{}',
    PRIMARY KEY (source, adam_id)
);
COMMENT ON TABLE vpp.apps IS 'The store''s details of each asset. An id that the store does not know has no row.';
COMMENT ON COLUMN vpp.apps.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.apps.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.apps.name IS 'The title in the location''s country.';
COMMENT ON COLUMN vpp.apps.bundle_id IS 'The bundle identifier. Books have none.';
COMMENT ON COLUMN vpp.apps.kind IS 'Such as iosSoftware, desktopApp or epubBook.';
COMMENT ON COLUMN vpp.apps.publisher IS 'The developer or author.';
COMMENT ON COLUMN vpp.apps.version IS 'The current version.';
COMMENT ON COLUMN vpp.apps.icon_url IS 'The icon''s address.';
COMMENT ON COLUMN vpp.apps.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.legacy_licenses (
    source text COLLATE "C" NOT NULL,
    license_id text COLLATE "C" NOT NULL,
    adam_id text COLLATE "C",
    pricing_param text COLLATE "C",
    product_type_name text,
    status text,
    irrevocable boolean,
    serial_number text COLLATE "C",
    user_id text COLLATE "C",
    client_user_id text COLLATE "C",
    id_hash text,
    extra jsonb NOT NULL DEFAULT '{}',
    PRIMARY KEY (source, license_id)
);
COMMENT ON TABLE vpp.legacy_licenses IS 'Every licence, free or in use, from Apple''s legacy API.';
COMMENT ON COLUMN vpp.legacy_licenses.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.legacy_licenses.license_id IS 'The licence''s id.';
COMMENT ON COLUMN vpp.legacy_licenses.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.legacy_licenses.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.legacy_licenses.product_type_name IS 'The kind of product.';
COMMENT ON COLUMN vpp.legacy_licenses.status IS 'Associated, Available or Refunded.';
COMMENT ON COLUMN vpp.legacy_licenses.irrevocable IS 'Whether the licence cannot be taken back.';
COMMENT ON COLUMN vpp.legacy_licenses.serial_number IS 'The device that holds it.';
COMMENT ON COLUMN vpp.legacy_licenses.user_id IS 'Apple''s id of the user who holds it.';
COMMENT ON COLUMN vpp.legacy_licenses.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.legacy_licenses.id_hash IS 'A hash of the user''s Apple Account, once one was linked.';
COMMENT ON COLUMN vpp.legacy_licenses.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.legacy_users (
    source text COLLATE "C" NOT NULL,
    user_id text COLLATE "C" NOT NULL,
    client_user_id text COLLATE "C",
    status text,
    email text,
    id_hash text,
    extra jsonb NOT NULL DEFAULT '{}',
    PRIMARY KEY (source, user_id)
);
COMMENT ON TABLE vpp.legacy_users IS 'All users, retired ones included, from Apple''s legacy API.';
COMMENT ON COLUMN vpp.legacy_users.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.legacy_users.user_id IS 'Apple''s id of the user.';
COMMENT ON COLUMN vpp.legacy_users.client_user_id IS 'The user''s id, chosen by the MDM.';
COMMENT ON COLUMN vpp.legacy_users.status IS 'Registered, Associated, Retired, Deleted, or whatever Apple adds.';
COMMENT ON COLUMN vpp.legacy_users.email IS 'The user''s address, if Apple has one.';
COMMENT ON COLUMN vpp.legacy_users.id_hash IS 'A hash of the user''s Apple Account, once one was linked.';
COMMENT ON COLUMN vpp.legacy_users.extra IS 'Fields that have no column, and values that did not fit theirs.';

CREATE TABLE vpp.daily_usage (
    source text COLLATE "C" NOT NULL,
    day date NOT NULL,
    adam_id text COLLATE "C" NOT NULL,
    pricing_param text COLLATE "C",
    assigned_count bigint,
    available_count bigint,
    total_count bigint,
    UNIQUE NULLS NOT DISTINCT (source, day, adam_id, pricing_param)
);
COMMENT ON TABLE vpp.daily_usage IS 'Each asset''s counts at the last sync of each day. A day without a sync has no row.';
COMMENT ON COLUMN vpp.daily_usage.source IS 'The source''s name in the config.';
COMMENT ON COLUMN vpp.daily_usage.day IS 'The day, in UTC.';
COMMENT ON COLUMN vpp.daily_usage.adam_id IS 'The app''s or book''s id in Apple''s store.';
COMMENT ON COLUMN vpp.daily_usage.pricing_param IS 'The quality: STDQ or PLUS.';
COMMENT ON COLUMN vpp.daily_usage.assigned_count IS 'Licences in use.';
COMMENT ON COLUMN vpp.daily_usage.available_count IS 'Licences free. NULL when unlimited.';
COMMENT ON COLUMN vpp.daily_usage.total_count IS 'Licences owned. NULL when unlimited.';
