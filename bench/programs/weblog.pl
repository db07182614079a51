# Parses a web server's log into records, groups them into visits, and reports on them.
use strict;
use warnings;

my $LINES = shift // die "usage: weblog.pl LINES\n";
my $seed  = 1;

sub below {
    my ($limit) = @_;
    $seed = $seed * 48_271 % 2_147_483_647;
    return $seed % $limit;
}

my @sections = qw(news shop help blog images api account search);
my @log;
for my $second (1 .. $LINES) {
    my $query = join '&', map { "key$_=" . below(1000) } 1 .. below(4);
    push @log, sprintf '10.0.%d.%d [%d] "GET /%s/page%d?%s HTTP/1.1" %d %d',
        below(30), below(200), $second, $sections[ below(scalar @sections) ], below(900),
        $query, below(20) ? 200 : 404, below(50_000);
}

my (%visits, %pages);
for my $line (@log) {
    my ($host, $time, $path, $query, $status, $bytes) =
        $line =~ /^(\S+) \[(\d+)\] "GET ([^?]+)\?(\S*) [^"]+" (\d+) (\d+)$/
        or die "cannot parse: $line\n";
    my %arguments = map { split /=/ } split /&/, $query;
    push @{ $visits{$host} },
        { time => $time, path => $path, status => $status, arguments => \%arguments };
    $pages{$path}{hits}++;
    $pages{$path}{bytes} += $bytes;
}

for my $host (sort keys %visits) {
    my @served = grep { $_->{status} == 200 } @{ delete $visits{$host} };
    print "$host: ", join(' > ', map { $_->{path} . '/' . keys %{ $_->{arguments} } } @served), "\n";
}
for my $path (sort { $pages{$b}{hits} <=> $pages{$a}{hits} or $a cmp $b } keys %pages) {
    print "$path $pages{$path}{hits} $pages{$path}{bytes}\n";
}
