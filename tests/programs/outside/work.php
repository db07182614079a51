<?php
// Work for each of a dozen extensions, as a command with a range of numbers or as a page with one.

function work(int $number): array
{
    $words = array_map(fn($i) => "Grüße-" . ($i * $number % 997), range(1, 150));
    $text = implode(' ', $words);

    $document = new DOMDocument();
    $list = $document->appendChild($document->createElement('list'));
    $database = new PDO('sqlite::memory:');
    $database->exec('create table words (word text)');
    $insert = $database->prepare('insert into words values (?)');
    foreach ($words as $word) {
        $list->appendChild($document->createElement('word', $word));
        $insert->execute([$word]);
    }
    (new Collator('de_DE'))->sort($words);

    $image = imagecreatetruecolor(64 + $number % 64, 64);
    imagefilledellipse($image, 30, 30, $number % 60, 40, $number);
    ob_start();
    imagepng($image);

    return [
        'gd' => md5(ob_get_clean()),
        'intl' => md5(Normalizer::normalize(implode($words), Normalizer::FORM_D)),
        'mbstring' => md5(mb_convert_encoding(mb_strtoupper($text), 'UTF-16')),
        'iconv' => md5(iconv('UTF-8', 'ISO-8859-1', $text)),
        'dom' => (new DOMXPath($document))->evaluate('count(//word[contains(., "7")])'),
        'simplexml' => md5(simplexml_load_string($document->saveXML())->asXML()),
        'sqlite' => $database->query('select count(distinct word) from words')->fetchColumn(),
        'gmp' => md5(gmp_strval(gmp_pow($number, 500))),
        'bcmath' => bcsqrt((string) $number, 60),
        'curl' => md5(curl_escape(curl_init(), $text)),
        'posix' => posix_getpwuid(0)['name'],
        'tokenizer' => count(token_get_all(file_get_contents(__FILE__))),
    ];
}

foreach (PHP_SAPI === 'cli' ? range($argv[1], $argv[2]) : [$_GET['number']] as $number) {
    echo json_encode(work((int) $number)), "\n";
}
