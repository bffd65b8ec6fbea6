/* SPDX-License-Identifier: Apache-2.0 */

/* The life of a thread's cache: following the setting, and housekeeping.
 *
 * A thread builds its own cache, so that the memory is local to it.  It takes
 * the page faults a few at a time while the old cache goes on forwarding, and
 * leaves freeing the old one to the RCU thread. */

#include <config.h>
#include "flow-cache-private.h"

#include "openvswitch/vlog.h"
#include "random.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(flow_cache);

/* This goes through the largest table of megaflows in about two seconds. */
#define SWEEP_INTERVAL_US 1000
#define SWEEP_RECORDS_PER_INTERVAL 128

/* One valid value of the setting.  Immutable. */
struct flow_cache_config {
    uint64_t version;
    struct rust_emc_spec *spec;     /* Null for stock. */
    char *text;                     /* With the defaults spelled out. */
};

static struct flow_cache_config *
setting_get(struct flow_cache_setting *setting)
{
    return ovsrcu_get(struct flow_cache_config *, &setting->config);
}

static void
config_destroy(struct flow_cache_config *config)
{
    if (config) {
        rust_emc_spec_free(config->spec);
        free(config->text);
        free(config);
    }
}

/* Parses 'text' into '*spec', which is null for stock.  Returns an error
 * message, which the caller must free, or null. */
static char * OVS_WARN_UNUSED_RESULT
parse_spec(const char *text, struct rust_emc_spec **spec)
{
    static const char spaces[] = " \t\r\n";
    struct rust_emc_error error;

    *spec = NULL;
    text += strspn(text, spaces);
    if (!strncmp(text, FLOW_CACHE_STOCK, strlen(FLOW_CACHE_STOCK))) {
        const char *rest = text + strlen(FLOW_CACHE_STOCK);

        rest += strspn(rest, spaces);
        if (!*rest) {
            return NULL;
        } else if (*rest == ',') {
            return xstrdup(FLOW_CACHE_STOCK" takes no keys");
        }
    }

    if (rust_emc_abi_version() != RUST_EMC_ABI_VERSION) {
        return xasprintf("the library has ABI version %"PRIu32", not %d",
                         rust_emc_abi_version(), RUST_EMC_ABI_VERSION);
    }
    return (rust_emc_spec_parse(text, spec, &error)
            ? xstrdup(error.message) : NULL);
}

/* Takes 'text', which may be null, as the value in the database.  Returns true
 * if the threads must call flow_cache_slot_load(). */
bool
flow_cache_setting_update(struct flow_cache_setting *setting, const char *text)
{
    struct flow_cache_config *old = setting_get(setting);
    struct flow_cache_config *config;
    struct rust_emc_spec *spec;
    char *error;

    if (nullable_string_is_equal(text, setting->text)) {
        return false;
    }
    free(setting->text);
    setting->text = nullable_xstrdup(text);

    error = parse_spec(text ? text : FLOW_CACHE_STOCK, &spec);
    if (error) {
        VLOG_ERR("Ignoring flow-cache \"%.200s\": %s.  Keeping the cache "
                 "in use.", text, error);
        free(error);
        return false;
    }

    config = xmalloc(sizeof *config);
    config->version = old ? old->version + 1 : 1;
    config->spec = spec;
    config->text = (spec ? rust_emc_str_clone(rust_emc_spec_text(spec))
                    : xstrdup(FLOW_CACHE_STOCK));
    ovsrcu_set(&setting->config, config);
    ovsrcu_postpone(config_destroy, old);

    VLOG_INFO("Flow cache set to %s.", config->text);
    return true;
}

/* The threads must have stopped. */
void
flow_cache_setting_destroy(struct flow_cache_setting *setting)
{
    config_destroy(setting_get(setting));
    free(setting->text);
}

static void
log_failure(const char *spec, const char *cause)
{
    VLOG_ERR("Cannot switch to flow cache %s: %s.  Keeping the cache in use.",
             spec, cause);
}

/* Returns null, having logged why, on failure. */
static struct flow_cache *
cache_create(const struct flow_cache_config *config)
{
    struct flow_cache *cache = xzalloc_cacheline(sizeof *cache);
    struct rust_emc_error error;
    int errnum;

    if (rust_emc_cache_new(config->spec, random_uint64(), &cache->microflows,
                           &error)) {
        log_failure(config->text, error.message);
        free_cacheline(cache);
        return NULL;
    }

    rust_emc_cache_get_info(cache->microflows, &cache->info);
    errnum = megaflow_table_init(&cache->megaflows,
                                 cache->info.spare_bytes - sizeof *cache);
    if (errnum) {
        snprintf(error.message, sizeof error.message,
                 "cannot allocate the megaflow records: %s",
                 ovs_strerror(errnum));
        log_failure(config->text, error.message);
        rust_emc_cache_free(cache->microflows);
        free_cacheline(cache);
        return NULL;
    }

    cache->spec = xstrdup(config->text);
    cache->audit_period = rust_emc_spec_verify_period(config->spec);
    random_bytes(cache->secret, sizeof cache->secret);
    flow_cache_publish_stats(cache);
    return cache;
}

static void
cache_destroy(struct flow_cache *cache)
{
    megaflow_table_destroy(&cache->megaflows);
    rust_emc_cache_free(cache->microflows);
    free(cache->spec);
    free_cacheline(cache);
}

static void
cache_retire(struct flow_cache *cache)
{
    if (cache) {
        ovsrcu_postpone(cache_destroy, cache);
    }
}

static void
slot_replace(struct flow_cache_slot *slot, struct flow_cache *cache)
{
    struct flow_cache *old = flow_cache_slot_get(slot);

    ovsrcu_set(&slot->cache, cache);
    cache_retire(old);
}

static void
slot_settle(struct flow_cache_slot *slot)
{
    slot->pending = NULL;
    atomic_store_explicit(&slot->settled_version, slot->loaded_version,
                          memory_order_release);
}

/* Starts bringing 'slot' in line with 'setting', if that has changed.
 * flow_cache_slot_run() does the rest. */
void
flow_cache_slot_load(struct flow_cache_slot *slot,
                     struct flow_cache_setting *setting)
{
    const struct flow_cache_config *config = setting_get(setting);
    const struct flow_cache *cache = flow_cache_slot_get(slot);

    if (!config || config->version == slot->loaded_version) {
        return;
    }
    slot->loaded_version = config->version;

    cache_retire(slot->pending);
    slot->pending = NULL;
    if (!config->spec) {
        slot_replace(slot, NULL);
    } else if (!cache || strcmp(cache->spec, config->text)) {
        slot->pending = cache_create(config);
    }

    if (!slot->pending) {
        slot_settle(slot);
    }
}

static void
slot_populate_pending(struct flow_cache_slot *slot)
{
    struct flow_cache *pending = slot->pending;
    struct rust_emc_error error;
    bool done;

    if (rust_emc_cache_populate(pending->microflows, &done, &error)) {
        log_failure(pending->spec, error.message);
        cache_retire(pending);
        slot_settle(slot);
    } else if (done) {
        slot_replace(slot, pending);
        slot_settle(slot);
    }
}

static void
run_chore(void *chore)
{
    rust_emc_chore_run(chore);
}

static void
cache_maintain(struct flow_cache *cache, long long int now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 1);
    long long int elapsed = now - cache->last_sweep;
    struct rust_emc_chore *chore;

    if (elapsed < SWEEP_INTERVAL_US) {
        return;
    }
    cache->last_sweep = now;

    /* A thread that sleeps between calls makes up for it. */
    megaflow_table_sweep(&cache->megaflows, elapsed / SWEEP_INTERVAL_US
                                            * SWEEP_RECORDS_PER_INTERVAL);
    if (!rust_emc_cache_maintain(cache->microflows, &chore) && chore) {
        /* It needs no grace period, only a thread that may stall. */
        ovsrcu_postpone__(run_chore, chore);
    }
    flow_cache_publish_stats(cache);

    if (cache->megaflows.overflowed) {
        cache->megaflows.overflowed = false;
        VLOG_WARN_RL(&rl, "More than %"PRIu32" megaflows on one thread.  The "
                     "rest are forwarded without the flow cache.",
                     cache->megaflows.max_records - 1);
    }
}

void
flow_cache_slot_run__(struct flow_cache_slot *slot, long long int now)
{
    if (slot->pending) {
        slot_populate_pending(slot);
    } else {
        cache_maintain(flow_cache_slot_get(slot), now);
    }
}

/* Completes what flow_cache_slot_load() started, all at once. */
void
flow_cache_slot_finish(struct flow_cache_slot *slot)
{
    while (slot->pending) {
        slot_populate_pending(slot);
    }
}

/* Prepares for the thread to block, and so not to call flow_cache_slot_run(),
 * for as long as it likes. */
void
flow_cache_slot_idle(struct flow_cache_slot *slot)
{
    struct flow_cache *cache;

    flow_cache_slot_finish(slot);
    cache = flow_cache_slot_get(slot);
    if (cache) {
        megaflow_table_clear(&cache->megaflows);
        flow_cache_publish_stats(cache);
    }
}

void
flow_cache_slot_destroy(struct flow_cache_slot *slot)
{
    cache_retire(slot->pending);
    slot->pending = NULL;
    slot_replace(slot, NULL);
}

/* Waits until the thread that owns 'slot' has switched to 'setting', or has
 * failed to.  ovs-vsctl thus returns only once its change has taken effect. */
void
flow_cache_slot_await(struct flow_cache_slot *slot,
                      struct flow_cache_setting *setting)
{
    for (;;) {
        uint64_t settled;

        atomic_read_explicit(&slot->settled_version, &settled,
                             memory_order_acquire);
        if (settled == setting_get(setting)->version) {
            return;
        }
        xnanosleep_no_quiesce(100 * 1000);
    }
}
