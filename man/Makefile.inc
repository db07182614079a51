# The pages name each other with Sy, not Xr: mandoc's lint judges an Xr by what is installed.
FUNCTION_PAGES = man/slm_dict.3 man/slm_heap.3 man/slm_pool.3 man/slm_region.3 man/slm_zone.3
dist_man_MANS += man/slabmalloc.1 man/slabmalloc.7 man/slm_allocator.3 $(FUNCTION_PAGES)

# Opens a loop over each function that a page has in its NAME section.
FOR_EACH_FUNCTION = for file in $(FUNCTION_PAGES); do page=`basename $$file`; \
	sed -n "/^\.Nd /q; s/^\.Nm \([a-z_]*\).*/$$page \1.3/p" "$(top_srcdir)/$$file"; done | \
	while read -r page name; do

install-data-hook:
	@$(FOR_EACH_FUNCTION) test $$name = $$page || \
		ln -sf $$page '$(DESTDIR)$(man3dir)'/$$name || exit; done

uninstall-local:
	@$(FOR_EACH_FUNCTION) rm -f '$(DESTDIR)$(man3dir)'/$$name || exit; done
