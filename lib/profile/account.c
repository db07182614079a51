#include "profile/account.h"

static slm_site *about_to_change(const slm_record *record, uint32_t offset)
{
    slm_site *site = slm_site_of(record, offset);

    for (unsigned moment = 0; moment < SLM_MOMENTS; moment++) {
        if (site->epochs[moment] != record->epochs[moment]) {
            site->at[moment] = site->live;
            site->epochs[moment] = record->epochs[moment];
        }
    }
    return site;
}

static void add_to(slm_amount *sum, slm_amount weight)
{
    sum->bytes += weight.bytes;
    sum->blocks += weight.blocks;
}

void slm_record_add(slm_record *record, uint32_t offset, slm_amount weight, bool tracked)
{
    slm_site *site = about_to_change(record, offset);

    record->samples++;
    add_to(&site->allocated, weight);
    if (!tracked) {
        record->lost_samples++;
        return;
    }
    add_to(&site->live, weight);
    record->live_bytes += weight.bytes;
    if (record->live_bytes > record->peak_bytes) {
        record->peak_bytes = record->live_bytes;
        record->epochs[SLM_OWN_PEAK]++;
    }
}

void slm_record_remove(slm_record *record, uint32_t offset, slm_amount weight)
{
    slm_site *site = about_to_change(record, offset);

    site->live.bytes -= weight.bytes;
    site->live.blocks -= weight.blocks;
    record->live_bytes -= weight.bytes;
}

void slm_record_refusal(slm_record *record, uint32_t site, uint64_t bytes)
{
    if (record->refusals++ == 0) {
        record->refused_bytes = bytes;
        record->refused_site = site;
        record->epochs[SLM_OWN_REFUSAL]++;
    }
}
