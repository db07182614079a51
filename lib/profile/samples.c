#include "profile/samples.h"

static size_t bucket_of(const slm_samples *table, uintptr_t address)
{
    return (address >> table->page_shift) % SLM_SAMPLE_BUCKETS;
}

static void count_in_filter(slm_samples *table, uintptr_t address, int change)
{
    uint8_t *count = &table->filter[slm_filter_place(address)];

    if (*count != UINT8_MAX) {
        SLM_STORE(*count, (uint8_t)(*count + change));
    }
}

bool slm_samples_add(slm_samples *table, slm_sample sample)
{
    uint32_t *bucket = &table->buckets[bucket_of(table, (uintptr_t)sample.address)];
    uint32_t number = table->free_slot;

    if (number != 0) {
        table->free_slot = slm_samples_slot(table, number)->next;
    } else if (table->slots < SLM_MOST_SAMPLES &&
               slm_area_reserve(&table->area, (table->slots + 1) * sizeof sample)) {
        number = ++table->slots;
    } else {
        return false;
    }
    sample.next = *bucket;
    *slm_samples_slot(table, number) = sample;
    *bucket = number;
    count_in_filter(table, (uintptr_t)sample.address, 1);
    return true;
}

bool slm_samples_remove(slm_samples *table, uintptr_t address, slm_sample *removed)
{
    uint32_t *link = &table->buckets[bucket_of(table, address)];

    while (*link != 0 && slm_samples_slot(table, *link)->address != address) {
        link = &slm_samples_slot(table, *link)->next;
    }
    uint32_t number = *link;

    if (number == 0) {
        return false;
    }
    *removed = *slm_samples_slot(table, number);
    *link = removed->next;
    *slm_samples_slot(table, number) = (slm_sample){.next = table->free_slot};
    table->free_slot = number;
    count_in_filter(table, address, -1);
    return true;
}

uintptr_t slm_samples_in_page(const slm_samples *table, uintptr_t address)
{
    for (uint32_t number = table->buckets[bucket_of(table, address)]; number != 0;) {
        const slm_sample *sample = slm_samples_slot(table, number);

        if ((sample->address ^ address) >> table->page_shift == 0) {
            return (uintptr_t)sample->address;
        }
        number = sample->next;
    }
    return 0;
}
